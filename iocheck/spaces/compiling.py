"""Having a space compiled by `spaces.build`, in a process of its own and within the memory cap."""

from __future__ import annotations

import linecache
import os
import pickle
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from iocheck.errors import InputError, InternalError
from iocheck.native import cache, llvm
from iocheck.native.children import started
from iocheck.spaces.orders import LARGEST_EMBEDDED_TABLE, Order, Refusal, Shaped, kernels_key
from iocheck.spaces.program import Program
from iocheck.text.sizes import format_size
from iocheck.text.source import printable


def load_code(program: Program, waiting: Callable[[], None], room: float) -> llvm.Library:
    """The compiler may take `room` bytes. `waiting` is called now and then, and may raise."""
    key = llvm.code_key(kernels_key().encode(), program.code_digest(LARGEST_EMBEDDED_TABLE).encode())
    library = llvm.Library()
    cache.load(key, lambda: _compile(program, waiting, room), library.add)
    return library


def _order(program: Program) -> Order:
    tables = [
        Shaped(table.shape, table.dtype.str) if table.nbytes > LARGEST_EMBEDDED_TABLE else table
        for table in program.tables
    ]
    return Order(program.functions, tables, program.actions, program.layout)


def _resident_bytes(process: int) -> int:
    with suppress(OSError):
        return int(Path(f"/proc/{process}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE")
    return 0


def _compile(program: Program, waiting: Callable[[], None], room: float) -> bytes:
    def watch() -> None:
        waiting()
        if _resident_bytes(child.process.pid) > room:
            raise InputError(
                f"compiling this space takes more than the {format_size(int(room))} that the memory cap leaves for that; "
                "give a larger --memory"
            )

    start = "import sys; sys.path[:] = sys.argv[3:]; import iocheck.spaces.build as b; b.main(*sys.argv[1:3])"
    paths = [str(Path(__file__).parents[2]), *filter(None, sys.path)]
    answer = bytearray()
    complaint = bytearray()
    with open(os.memfd_create("order"), "wb") as order:
        pickle.dump(_order(program), order)
        order.flush()
        with started(start, [f"/proc/{os.getpid()}/fd/{order.fileno()}", *paths], own_session=True) as child:
            for is_answer, data in child.output(watch):
                (answer if is_answer else complaint).extend(data)
    if (status := child.process.returncode) < 0:
        # A batch system signals every process of a job, and then this is a stop and no fault.
        time.sleep(0.5)
        waiting()
    if status:
        raise InternalError(
            f"compiling the space failed with code {status}:\n{complaint.decode(errors='replace')}"
        )
    code = pickle.loads(answer)
    if isinstance(code, Refusal):
        raise InputError(_message(code))
    return code


def _message(refusal: Refusal) -> str:
    text = printable(f"{refusal.what} cannot be compiled: {refusal.why}")
    if not refusal.file:
        return text
    line = printable(linecache.getline(refusal.file, refusal.line)).strip()
    return f"{printable(refusal.file)}:{refusal.line}: {text}" + (f"\n  {line}" if line else "")
