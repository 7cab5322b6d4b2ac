"""Having a space compiled by `spaces.build`, in a process of its own and within the memory cap."""

from __future__ import annotations

import linecache
import os
import pickle
from collections.abc import Callable

from iocheck.errors import InputError
from iocheck.native import cache, heap, llvm
from iocheck.native.compiling import compiled_by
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
    return Order(program.functions, tables, program.lists, program.actions, program.layout)


def _compile(program: Program, waiting: Callable[[], None], room: float) -> bytes:
    def watch(process: int) -> None:
        waiting()
        if heap.resident(process) > room:
            raise InputError(
                f"compiling this space takes more than the {format_size(int(room))} that the memory cap leaves for that; "
                "give a larger --memory"
            )

    with open(os.memfd_create("order"), "wb") as order:
        pickle.dump(_order(program), order)
        order.flush()
        path = f"/proc/{os.getpid()}/fd/{order.fileno()}"
        code = pickle.loads(compiled_by("spaces.build", path, "the space", watch))
    if isinstance(code, Refusal):
        raise InputError(_message(code))
    return code


def _message(refusal: Refusal) -> str:
    text = printable(f"{refusal.what} cannot be compiled: {refusal.why}")
    if not refusal.file:
        return text
    line = printable(linecache.getline(refusal.file, refusal.line)).strip()
    return f"{printable(refusal.file)}:{refusal.line}: {text}" + (f"\n  {line}" if line else "")
