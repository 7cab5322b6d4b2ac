"""What the states of a store are: their keys, their rows of values, and their steps."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from iocheck.errors import InputError
from iocheck.native.jit import Words
from iocheck.problems.space_subject import SpaceSubject
from iocheck.problems.subject import Aims, Subject
from iocheck.search.explicit_graph import ExplicitGraph
from iocheck.search.model import Model
from iocheck.spaces.layout import SlotLayout


class Rows:
    """Rows of numbers, which have no steps."""

    def __init__(self, layout: SlotLayout | None) -> None:
        self._layout = layout

    @property
    def epoch(self) -> int:
        return 0

    @property
    def layout(self) -> SlotLayout:
        if self._layout is None:
            raise InputError(
                "an array can give states of a Space or nodes of a graph, but not states of a model file, "
                "whose code is safe only in those that steps lead to; use 'filter' to pick among them"
            )
        return self._layout

    @property
    def model(self) -> Model:
        raise InputError("this store was made without a problem, so its rows have no steps")

    @property
    def width(self) -> int:
        return self.layout.width

    @property
    def columns(self) -> list[str]:
        return [f"s{slot}" for slot in range(len(self.layout.sizes))]

    def keys_of(self, rows: ArrayLike) -> Words:
        return self.layout.pack(self.layout.checked(rows, "the rows"))

    def values_of(self, keys: Words) -> Words:
        return self.layout.unpack(keys)


class States(Rows):
    """Those of a problem, without any reduction. A row has the values that `--save` would write."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject.searched(Aims(checks=False, plain=True))
        self._model = self._subject.compile(False, lambda _: None)
        layout = None
        if isinstance(self._subject, SpaceSubject):
            layout = self._subject.program.layout
        elif isinstance(self._model.successors, ExplicitGraph):
            layout = SlotLayout([len(self._model.successors.marks)])
        super().__init__(layout)

    @property
    def epoch(self) -> int:
        return self._model.epoch

    @property
    def model(self) -> Model:
        return self._model

    @property
    def width(self) -> int:
        return self._model.width

    @property
    def columns(self) -> list[str]:
        def names(name: str, shape: Sequence[int]) -> list[str]:
            return [name + "".join(f"[{i}]" for i in index) for index in np.ndindex(*shape)]

        return [name for own in self._subject.columns(self._model) for name in names(own.name, own.shape)]

    def values_of(self, keys: Words) -> Words:
        if self._layout:
            return self._layout.unpack(keys)
        columns = self._subject.columns(self._model)
        return np.hstack([own.read(keys).reshape(len(keys), own.size) for own in columns], dtype=np.int64)
