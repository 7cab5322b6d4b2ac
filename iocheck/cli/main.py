"""The entry point."""

from __future__ import annotations

import gc
import importlib
import io
import os
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr, suppress
from typing import NoReturn, TextIO, cast

from iocheck.cli.arguments import parse
from iocheck.cli.endings import exit_code_of
from iocheck.cli.signals import stopping_on_signals
from iocheck.cli.stdio import Forgiving, flushed, hold_closed_descriptors
from iocheck.errors import FAULT, InputError, require_linux
from iocheck.session.cluster.launch import launch

_YOUNG_OBJECTS = 50_000


def main(
    arguments: Sequence[str] | None = None,
    imported: Callable[[], None] = lambda: None,
    ends_process: bool = False,
) -> int:
    with redirect_stderr(cast(TextIO, Forgiving(sys.stderr))):
        return exit_code_of(
            lambda: _dispatch(sys.argv[1:] if arguments is None else arguments, imported, ends_process)
        )


def _dispatch(arguments: Sequence[str], imported: Callable[[], None], ends_process: bool) -> int:
    launched = launch()
    if launched and {*arguments[:1]} & {"run", "explore"} and not {*arguments} & {"-h", "--help"}:
        from iocheck.cli import ranks

        return ranks.main(arguments, launched, imported, ends_process)
    given = parse(arguments)
    require_linux()
    if launched and launched.ranks > 1 and given.command == "sweep":
        raise InputError(f"'sweep' does not run on several ranks ({launched}); start it without the launcher")
    given.started = time.monotonic()
    # Each command is imported only when it runs, as most need numpy and LLVM.
    module = "run" if given.command == "explore" else given.command
    with stopping_on_signals(given.command in ("run", "explore", "sweep"), ends_process) as given.stop:
        command = importlib.import_module(f"iocheck.cli.commands.{module}")
        imported()
        return command.main(given)


def _start_collecting() -> None:
    gc.freeze()
    gc.enable()


def console() -> NoReturn:
    # iocheck does no linear algebra, and OpenBLAS's idle threads would take a core at start-up.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    hold_closed_descriptors()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Most objects are made by the imports and live to the end, so the collector would scan them in vain.
    gc.disable()
    gc.set_threshold(_YOUNG_OBJECTS)
    code: str | int | None = FAULT
    # Python's own exit code for a crash is 1, which here would mean "violated".
    with suppress(Exception):
        try:
            code = main(imported=_start_collecting, ends_process=True)
        except SystemExit as leaving:
            code = leaving.code
    code = code if flushed(sys.stdout) else FAULT
    flushed(sys.stderr)
    gc.freeze()
    sys.exit(code)
