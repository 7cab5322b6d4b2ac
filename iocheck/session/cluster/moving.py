"""Reading a checkpoint that was made by another number of ranks, or whose parts are not one to a rank."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Mapping
from typing import Any

from iocheck.errors import DamageError
from iocheck.extmem.checkpoint.manifest import accounts_of, decoder_of, understanding
from iocheck.extmem.checkpoint.outline import Outline
from iocheck.extmem.files.disk import Disk, Traffic
from iocheck.extmem.files.filesystem import FileSystem
from iocheck.extmem.machine import Machine
from iocheck.extmem.meter import Account
from iocheck.extmem.ranks.peers import Talk
from iocheck.extmem.stages import Stage
from iocheck.search.model import Model
from iocheck.search.takeover import take_over
from iocheck.session.cluster.totals import share_of, summed
from iocheck.session.run_folder import RunFolder

Record = dict[str, Any]
_COMMON = ("translation", "prefixes", "models", "seconds")


class Move:
    """It only reads the old parts. They stay until the new ones are saved."""

    def __init__(
        self, machine: Machine, folders: Mapping[int, RunFolder], read: Callable[[FileSystem], Record]
    ) -> None:
        self._machine = machine
        peers = machine.peers
        self._disks: list[Disk] = []
        self._outlines: list[Outline] = []
        accounts = list[dict[str, Account]]()
        common = None
        self.held = 0
        for number, folder in sorted(folders.items()):
            disk = Disk(folder.file_system(direct=False), machine.plan.block_size)
            record = read(disk.system)
            old = Machine(disk, machine.plan, control=machine.control)
            disk.resize_cache(0)
            with disk.guarded("list", "."), understanding(disk):
                decoder = decoder_of(old, record, disk.system.sizes())
                self._outlines.append(Outline(record["tree"], decoder))
                accounts.append(accounts_of(record, decoder, disk))
                self.held += record["held"]
                peers.talk.add(Talk(**record["talk"]))
                common = common or ({name: record[name] for name in _COMMON} if number == 0 else None)
            self._disks.append(disk)
        self.common: Record = peers.first(common)
        machine.meter.carry_over(share_of(peers, summed(peers, accounts, 0 in folders)))

    def tree(self, model_of: Callable[[str], Model]) -> Stage:
        machine = self._machine
        peers = self._machine.peers
        outlines = self._outlines
        digests = [hashlib.sha256(json.dumps(outline.tree).encode()).hexdigest() for outline in outlines]
        if len({digest for some in peers.gather(digests) for digest in some}) > 1:
            raise DamageError("the parts of the checkpoint do not agree")
        state, _, children = peers.first(outlines[0].tree["step"] if outlines else None)
        columns = [twins for some in peers.gather([outline.twins for outline in outlines]) for twins in some]
        firsts: dict[tuple[int, ...], int] = {}
        twins = [firsts.setdefault(row, number) for number, row in enumerate(zip(*columns, strict=True))]
        root = Stage(machine)
        machine.control.can_save = False
        root.value = state
        for name, tree in children["dict"].items():
            model = model_of(name)
            with machine.meter.phase("move", unit="runs"):
                root.children[name] = take_over(machine, model, tree, outlines, twins)
                for disk in self._disks:
                    machine.disk.traffic = machine.disk.traffic + disk.traffic
                    disk.traffic = Traffic()
        machine.control.can_save = True
        return root
