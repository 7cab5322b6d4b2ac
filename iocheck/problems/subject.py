"""A model that has been read, together with what is to be checked of it."""

from __future__ import annotations

import builtins
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from iocheck.export.formats import Column
from iocheck.native.jit import Words
from iocheck.options import Options
from iocheck.problems.coverage import Coverage
from iocheck.problems.trace import Trace
from iocheck.reduction.names import PARTIAL_ORDER
from iocheck.search.model import Model

# It is told how much more memory than `Subject.memory` a model needs that has grown: once, and for each worker.
Reserve = Callable[[int, int], None]


def reserve_nothing(once: int, each: int) -> None:
    pass


class Aims(NamedTuple):
    """What a search is to do, as far as that bears on the model: give a verdict, and the options of these names."""

    checks: bool = True
    por: bool = False
    fair: bool = False
    # Whether a state in which the violation of the property is certain ends the search.
    prefixes: bool = False
    plain: bool = False
    shortest: bool = False
    without: Sequence[str] = ()
    saves: bool = False
    # The cap, if one is given.
    memory: int | None = None

    @classmethod
    def of(cls, options: Options, checks: bool, prefixes: bool) -> Aims:
        return cls(
            checks=checks,
            por=options.por,
            fair=options.fair,
            prefixes=prefixes,
            plain=options.plain,
            shortest=options.shortest,
            without=options.left_out(),
            saves=options.save is not None,
            memory=options.size("memory"),
        )


class Found(NamedTuple):
    """A path of keys, and what it shows. `unmet` is the number of a cover or recovery."""

    path: Words
    reason: str
    loop_start: int | None = None
    unmet: int | None = None


class SharedSearch(NamedTuple):
    """Invariants that were read together, from `origin`, can be decided in one search.

    `parts` has for each report the numbers of its invariants, and `select` makes the subject of other parts.
    """

    origin: object
    parts: Sequence[Sequence[int]]
    select: Callable[[Sequence[Sequence[int]]], Subject]


class Subject(ABC):
    """What a session needs of it. Users get the first five members, as a `Problem`."""

    name: str
    warnings: Sequence[str]
    checked: Sequence[str]
    has_property: bool
    property: int | None = None

    property_name: str | None = None
    language: str
    # Whether it needs the kernels of systems, and those of rulesets.
    is_system = has_rulesets = False
    # No smaller memory cap lets it be compiled.
    least_cap = 0
    # Whether its users expect a trace soon rather than the shortest.
    takes_any_trace = False
    unused_defines: Sequence[str] = ()
    shared: SharedSearch | None = None
    # The flags that count as violations.
    watch: int
    # The model's text, for the metadata of what is saved.
    text: str
    # Whether `--por` applies, whether fairness is assumed, and whether that can change the verdict.
    is_reduced = is_fair = has_unfair_cycles = False
    # Whether states are flagged where a violation is certain, and whether every violation comes to such a state.
    flags_prefixes = needs_no_cycles = False

    @builtins.property
    def title(self) -> str:
        """What tells this check from the others of a series."""
        return self.checked[-1]

    @builtins.property
    def reductions(self) -> list[str]:
        """The report's field. It is final once the subject has been compiled."""
        return [PARTIAL_ORDER] if self.is_reduced else []

    def joined(self, other: Subject) -> Subject | None:
        """One subject whose search decides both, if there is one."""
        if self.shared and other.shared and self.shared.origin is other.shared.origin:
            return self.shared.select([*self.shared.parts, *other.shared.parts])
        return None

    def parts(self) -> Sequence[Subject]:
        """The subjects that were joined to make this one. Each gets a report."""
        if self.shared and len(self.shared.parts) > 1:
            return [self.shared.select([part]) for part in self.shared.parts]
        return [self]

    def fault_at(self, model: Model, key: Words) -> str | None:
        """For a part: the reason for which it fails in this state, if that is not a failure of all parts."""
        return None

    @abstractmethod
    def searched(self, aims: Aims) -> Subject:
        """This subject, prepared for such a search."""

    @abstractmethod
    def remarks(self, model: Model) -> list[str]:
        """Notes on aims that could not be met."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """How the model was read, as JSON data."""

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """All that decides the states and the verdict, as JSON data. `model` is a hash."""

    def translation(self) -> Any:
        """What a later release might derive differently from the same input, as JSON data."""
        return None

    def with_translation(self, translation: Any) -> Subject:
        """This subject as the release that made a checkpoint saw it."""
        return self

    def uncovered(self) -> Subject | None:
        """The system alone, if it may fail in states that the property keeps out of the product."""
        return None

    def may_overrun(self, reason: str) -> bool:
        """Whether such a finding may lie beyond where the property blocks, so that `uncovered` must give the trace."""
        return False

    def coverage(self, fired: Sequence[int]) -> Coverage | None:
        """From the tallies of a whole search."""
        return None

    @abstractmethod
    def describe_coverage(self, coverage: Coverage | None) -> list[str]:
        """For people. It may be empty if there is no coverage."""

    def constant_propositions(self, values: Sequence[int]) -> list[dict[str, Any]]:
        """The report's field, from the values that each proposition has had."""
        return []

    def vacuity_warnings(self, constants: Sequence[Mapping[str, Any]], states: int) -> list[str]:
        """What to say of that field, after a search of so many states."""
        return []

    @abstractmethod
    def memory(self) -> tuple[int, int]:
        """The bytes that the model takes outside the buffer: once, and for each worker."""

    @abstractmethod
    def compile(
        self, checks: bool, pulse: Callable[[int], None], reserve: Reserve = reserve_nothing
    ) -> Model:
        """`pulse` is told often how many parts are done, and may raise."""

    @abstractmethod
    def checker(
        self, model: Model, pulse: Callable[[int], None], reserve: Reserve = reserve_nothing
    ) -> Model | None:
        """A model with the same keys that flags failed assertions and invariants, if there can be any."""

    @abstractmethod
    def columns(self, model: Model) -> list[Column]: ...

    @abstractmethod
    def explain(self, model: Model, found: Found, pulse: Callable[[int], None]) -> Trace:
        """Check a path of the compiled model by independent means, and make it a trace.

        `pulse` is told now and then how many steps are checked.
        """
