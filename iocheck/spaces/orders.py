"""What passes between a run and the process that compiles its space."""

from __future__ import annotations

import importlib.metadata
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from iocheck.native import jit, llvm
from iocheck.spaces import kernels
from iocheck.spaces.freezing import Function
from iocheck.spaces.layout import SlotLayout

# numba makes a table of up to so many bytes part of the code, and refers to a larger one by its address.
LARGEST_EMBEDDED_TABLE = 10**6
# The code's symbols. `LINK` takes the key of the threads' heaps, and the addresses of the large tables.
SUCCESSORS = jit.definitions[kernels.successors].symbol
BATCH = jit.definitions[kernels.batch].symbol
LINK = "link_space"
ALLOCATES = "space_allocates"
_SOURCES = (
    "spaces.kernels",
    "spaces.runtime_kernels",
    "spaces.build",
    "spaces.freezing",
    "spaces.layout",
    "spaces.lists",
    "spaces.packing_ir",
)


class Shaped(NamedTuple):
    """A large table, without its contents."""

    shape: tuple[int, ...]
    dtype: str


class Order(NamedTuple):
    functions: Mapping[str, Function]
    tables: Sequence[np.ndarray | Shaped]
    # The numbers of the tables that were lists.
    lists: Sequence[int]
    actions: int
    layout: SlotLayout


class Refusal(NamedTuple):
    what: str
    why: str
    file: str = ""
    line: int = 0


@cache
def kernels_key() -> str:
    """It changes with all that a space's code depends on besides the space."""
    package = Path(__file__).parents[1]
    sources = (
        (package / f"{name.replace('.', '/')}.py").read_bytes()
        for name in (*jit.sources_of("states"), *_SOURCES)
    )
    return llvm.code_key(importlib.metadata.version("numba").encode(), *sources)
