"""The memory that the process and a model need besides the search's buffer.

These are constants with room to spare, not measurements, so that the same options always give the same I/O.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from iocheck import tuning
from iocheck.codegen.scalar.code import page_rows_of, page_steps_of
from iocheck.codegen.scalar.pieces import weight_of
from iocheck.core.analysis import size_of
from iocheck.core.system import System
from iocheck.extmem.plan import CHUNKS_PER_WORKER, MIN_CHUNK_ROWS
from iocheck.keys.layout import words_needed
from iocheck.languages.interface import ModelFile
from iocheck.text import limits
from iocheck.text.sizes import MIB

if TYPE_CHECKING:
    from iocheck.reduction.stubborn import Reduction

# Python, numpy and LLVM, with the compilation of a model.
RUNTIME = 140 * MIB
# Compiling the kernels, once, before any buffer exists.
_FIRST_RUN = 232 * MIB
# While a space is compiled, before any buffer exists: this process, and numba with a small function.
BESIDE_SPACE_COMPILER = 96 * MIB
SPACE_COMPILER = 192 * MIB
# A space's code with the small change of its file, and what a worker's few workspaces may use of their heaps.
_SPACE_CODE_BYTES = 8 * MIB
_SPACE_HEAP_BYTES = 6 * MIB
LEAST_BUFFER = 16 * MIB
# Of the memory for the buffer. The rest is left for the allocator's waste and for huge pages.
USABLE_SHARE = 0.9
# The syntax for a token, the code for an operand, and the tables for a slot.
_TOKEN_BYTES = 300
_OPERAND_BYTES = 1200
_SLOT_BYTES = 1500
_RULE_BYTES = 4000
# LLVM's passes over one module of routines, and what is kept of each value of a start state.
_OPTIMISER_BYTES = 24 * MIB
_START_BYTES = 64
_WORKSPACE_COPIES = 5
# What the analysis for partial order reduction leaves behind in the heap.
_ANALYSIS_BYTES = 8 * MIB
_ITEM_BYTES = 170
# While a model is read: the process, and each token with what is resolved of it.
_READING_BYTES = 90 * MIB
READ_TOKEN_BYTES = 320


def least_memory(fixed: int, per_worker: int, libraries: int = 0, buffer: int | None = None) -> int:
    searching = RUNTIME + fixed + libraries + per_worker + int((buffer or LEAST_BUFFER) / USABLE_SHARE) + 1
    # Most of what a model takes is for its code, which is made after the kernels.
    return max(_FIRST_RUN + fixed // 3, searching)


def compilers_within(memory: int) -> int:
    """How many groups of kernels may be compiled at once."""
    return 1 + max(0, memory - _FIRST_RUN) // _FIRST_RUN


def system_needs(
    file: ModelFile, system: System, operands: int, siblings: int, reduction: Reduction | None
) -> tuple[int, int]:
    """The bytes that a model takes once, and for each worker."""
    slots = system.slot_count
    control = {p.control: (len(p.locations) - 1).bit_length() for p in system.all_processes}
    widest = 8 * words_needed(control.get(v, v.type.bits) for v in system.stored for _ in v.slots)
    front = file.tokens * _TOKEN_BYTES * (2 + siblings) // 2 + 4 * len(file.source.text)
    once = front + operands * _OPERAND_BYTES + slots * _SLOT_BYTES
    each = MIB + slots * 256
    if system.is_general:
        # A rule has its functions, even if it has no operand.
        once += len(system.rules) * _RULE_BYTES
        each += MIB + slots * 128
    if rulebook := system.rulebook:
        # The code and each of a worker's few workspaces have the routines' memory and the list of ready instances.
        workspace = 8 * (rulebook.memory.size + rulebook.instance_count)
        once += _OPTIMISER_BYTES + _WORKSPACE_COPIES * workspace + len(system.starts) * slots * _START_BYTES
        each += _WORKSPACE_COPIES * workspace
    page_steps = page_steps_of(system)
    if reduction:
        from iocheck.codegen.reduced.code import bitmap_count, most_steps
        from iocheck.codegen.reduced.tables import table_bytes
        from iocheck.codegen.vector.kernels import BITMAP_BYTES

        once += (
            _ANALYSIS_BYTES + 6 * table_bytes(reduction) + weight_of(reduction.conditions) * _OPERAND_BYTES
        )
        each += 3 * BITMAP_BYTES * bitmap_count(reduction)
        page_steps = most_steps(reduction)
    each += 8 * widest * (page_rows_of(system, page_steps) + CHUNKS_PER_WORKER * MIN_CHUNK_ROWS)
    return once, each


def space_needs(held: int, data: int, slots: int, width: int, actions: int) -> tuple[int, int]:
    """As `system_needs`. `data` are the bytes of its tables and initial states, of which there are two copies.

    `held` is a measurement of what its file takes. Only whole steps of it count, so that the buffer seldom varies with it.
    """
    rows = _WORKSPACE_COPIES * actions + CHUNKS_PER_WORKER * MIN_CHUNK_ROWS
    return _SPACE_CODE_BYTES + data + max(
        data, held - held % _SPACE_CODE_BYTES
    ), MIB + _SPACE_HEAP_BYTES + slots * 256 + 8 * (width + 1) * rows


def analysis_items(system: System) -> int:
    """How many the analysis of a general system may keep. It is the same whichever invariants are checked."""
    analyses = tuning.analyses
    operands = size_of(replace(system, invariants=()), analyses.MOST_ITEMS // analyses.ITEMS_PER_OPERAND)
    pairs = len(system.processes) ** 2
    items = (
        analyses.ITEMS + analyses.ITEMS_PER_OPERAND * operands + analyses.ITEMS_PER_PAIR_OF_PROCESSES * pairs
    )
    return min(analyses.MOST_ITEMS, items)


def analysis_needs(system: System) -> int:
    return _ITEM_BYTES * analysis_items(system)


def tokens_within(memory: int) -> int:
    return (memory - _READING_BYTES) // READ_TOKEN_BYTES


def memory_for_unread(tokens: int) -> int:
    """A generous cap for a model of which only the length is known."""
    return least_memory(
        tokens * (_TOKEN_BYTES + _OPERAND_BYTES) + limits.STATE_VALUES * _SLOT_BYTES, 16 * MIB
    )
