"""The commands `run` and `explore`, as one of several ranks."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Sequence

from iocheck.cli.arguments import parse
from iocheck.cli.endings import exit_code_of
from iocheck.cli.signals import stopping_on_signals
from iocheck.cli.stdio import Forgiving
from iocheck.errors import InputError
from iocheck.session.cluster.launch import Launch


def main(arguments: Sequence[str], launch: Launch, imported: Callable[[], None], ends_process: bool) -> int:
    """Every rank ends in the same way, and only the first says how."""
    started = time.monotonic()
    with stopping_on_signals(gently=True, ends_process=ends_process) as stop:
        from iocheck.cli.commands import run
        from iocheck.extmem.ranks.peers import Peers
        from iocheck.session.cluster.mpi import MpiWire, end_job
        from iocheck.session.cluster.team import Team

        try:
            wire = MpiWire(launch)
        except InputError as error:
            return end_job(error)
        imported()
        peers = Peers(wire if wire.size > 1 else None)
        if wire.rank:
            sys.stderr = Forgiving(None)

        def command() -> int:
            with peers.together():
                team = Team.of(peers)
                given = parse(arguments)
                wire.has_own_core = team.has_own_core
                given.started = started
                given.stop = stop
                return run.main(given, team)

        try:
            # No rank exits before the first has said all, since the launcher may then kill the others.
            return exit_code_of(command)
        finally:
            sys.stderr.flush()
            wire.leave()
