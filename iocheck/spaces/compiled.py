"""A space as a `Model`."""

from __future__ import annotations

import ctypes
import random
from collections.abc import Callable
from functools import cache

import numpy as np

from iocheck import tuning
from iocheck.errors import InputError, InternalError
from iocheck.native import llvm
from iocheck.native.jit import Words, address_in
from iocheck.search import model as flags
from iocheck.search.model import NO_TALLIES, Acceptance, Batch, Model, Room, Undirected
from iocheck.spaces.kernels import HEAD_WORDS, Workspace, words_before_heap
from iocheck.spaces.orders import ALLOCATES, BATCH, LARGEST_EMBEDDED_TABLE, LINK, SUCCESSORS
from iocheck.spaces.program import Failure, Program, State
from iocheck.spaces.runtime_kernels import HEAP_BITS, HEAP_WORDS
from iocheck.text.sizes import format_size

_LINE_WORDS = 16
_WORD = ctypes.c_int64
DIFFERENCES = (
    "Compiled code counts in 64 bits, whatever the type of a table, and has "
    f"{format_size(1 << HEAP_BITS)} for the arrays and lists of a call"
)


@cache
def _heap_key() -> int:
    key = ctypes.c_uint()
    if ctypes.CDLL(None).pthread_key_create(ctypes.byref(key), None):
        raise InternalError("there is no key left for the threads' own data")
    return key.value


class SpaceCode:
    """It implements `Successors` and `Batches`. `setting` is that of `IOCHECK_SPECIALISE`."""

    def __init__(self, program: Program, library: llvm.Library, checks: bool, setting: str) -> None:
        self.width = program.layout.width
        self.function = library.address(SUCCESSORS)
        self.page_rows = program.actions
        self.effort = program.actions * (
            tuning.costs.ACTION + len(program.names) // tuning.costs.SLOTS_PER_NANOSECOND
        )
        self.is_forced = setting == "always"
        self._program = program
        self._library = library
        self._checks = checks and "invariant" in program.functions
        self._is_batch_tried = setting == "never"
        self._batch: Batch | None = None
        self._allocates = bool(ctypes.CFUNCTYPE(_WORD)(library.address(ALLOCATES))())
        large = [table.ctypes.data for table in program.tables if table.nbytes > LARGEST_EMBEDDED_TABLE]
        link = ctypes.CFUNCTYPE(None, ctypes.c_uint, ctypes.c_void_p)(library.address(LINK))
        link(_heap_key(), (ctypes.c_void_p * len(large))(*large))

    def workspace(self, mode: int = flags.EVERY_EDGE) -> Words:
        size = words_before_heap(len(self._program.names), self.width)
        # Threads write to theirs all the time, so no two may share a cache line.
        words = np.empty(size + (HEAP_WORDS if self._allocates else 1) + 3 * _LINE_WORDS, np.int64)
        words = words[_LINE_WORDS + -address_in(words) // 8 % _LINE_WORDS :]
        words[:HEAD_WORDS] = Workspace(mode=mode, checks=self._checks)
        # A heap that is said to be in use is emptied first.
        words[size] = 1
        return words

    def initial(self) -> Words:
        return self._program.layout.pack(self._program.initial)

    def specialise(self, work: int, room: Callable[[], Room], is_sound: Callable[[Batch], bool]) -> None:
        if not self._is_batch_tried and (self.is_forced or work >= tuning.code.LEAST_SPACE_BATCH_WORK):
            self._is_batch_tried = True
            batch = Batch(
                self._library.address(BATCH), self.workspace, NO_TALLIES, tuning.costs.ACTION, has_tags=False
            )
            self._batch = batch if is_sound(batch) else None

    def current(self) -> Batch | None:
        return self._batch

    def as_model(self) -> Model:
        program = self._program
        model: Model = Model(
            self,
            Acceptance(cycle_view=lambda: model) if "accepting" in program.functions else None,
            batches=self,
            undirected=Undirected(lambda key: str(program.layout.unpack(key[None])[0].tolist()))
            if program.is_undirected
            else None,
            fixed_fields=program.layout.fields(),
        )
        return model

    def compare_with_python(self) -> None:
        """Along random walks. numba's meaning of a function is not always Python's."""
        program = self._program
        chance = random.Random(0)
        successors: list[State] = []
        for _ in range(max(1, tuning.code.COMPARED_SPACE_STEPS // (program.actions + 2))):
            state = (
                chance.choice(successors) if successors else tuple(chance.choice(program.initial).tolist())
            )
            own_flags, successors = self._compiled(state)
            failure = ""
            try:
                expected = self._interpreted(state)
            except Failure as error:
                failure = f" ({error})"
                expected = flags.ERROR, []
            if (
                flags.ERROR if own_flags & flags.ERROR else own_flags & ~flags.DEADLOCK,
                successors,
            ) != expected:
                what = (
                    "fail, though they do not in Python"
                    if own_flags & flags.ERROR
                    else f"give another result than Python does{failure}"
                )
                raise InputError(f"in the state {list(state)} the compiled functions {what}. {DIFFERENCES}")

    def _compiled(self, state: State) -> tuple[int, list[State]]:
        layout = self._program.layout
        workspace = self.workspace()
        key = layout.pack(np.array([state], np.int64))
        page = np.empty((self.page_rows + 1, self.width), np.int64)
        function = ctypes.CFUNCTYPE(_WORD, *[_WORD] * 5)(self.function)
        count = function(address_in(workspace), address_in(key), 0, address_in(page), self.width)
        return int(workspace[flags.FLAGS]), list(map(tuple, layout.unpack(page[:count]).tolist()))

    def _interpreted(self, state: State) -> tuple[int, list[State]]:
        program = self._program
        own_flags = flags.ACCEPTING if program.accepts(state) else 0
        if self._checks and not program.holds(state):
            own_flags |= flags.INVARIANT
        return own_flags, [edge.state for edge in program.edges(state)]
