"""The routine that is being made, with its local cells and what it has been seen to do."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from iocheck.core.building import plus, times
from iocheck.core.expressions import Constant, Expression
from iocheck.core.routines import Asymmetry, Memory, Routine
from iocheck.core.rulesets import Cover
from iocheck.core.shapes import Named, Shape, scalarsets_in
from iocheck.core.system import Site
from iocheck.languages.murphi.compatibility import are_alike
from iocheck.languages.murphi.effects import Access, Effects, Hazard, Kind
from iocheck.languages.murphi.scope import Place, Scope
from iocheck.text import limits
from iocheck.text.source import SourceError, Token


@dataclass
class Shared:
    """What all routines of a model have in common."""

    memory: Memory
    loop_rounds: int = limits.LOOP_ROUNDS
    sites: list[Site] = field(default_factory=list)
    covers: list[Cover] = field(default_factory=list)
    # The expressions so far. An alias counts again for each rule inside it.
    work: int = 0
    # Whether anything writes to an element of a multiset, which may have been removed by then.
    edits_bags: bool = False


class Frame:
    """Its cells have fixed addresses. A recursive one has them for each `depth`."""

    def __init__(self, shared: Shared, scope: Scope, arity: int = 0, depth: Expression | None = None) -> None:
        self.shared = shared
        self.scope = scope
        self.routine = Routine(shared.memory, arity)
        self.depth = depth
        self.effects = Effects()

    def cells(self, size: int, at: Token) -> Expression:
        memory = self.shared.memory
        count = size if self.depth is None else size * limits.RECURSION
        if memory.size + count - memory.state.size > limits.LOCAL_VALUES:
            each = (
                ""
                if self.depth is None
                else f"; those of a recursive routine count {limits.RECURSION:,} times"
            )
            raise SourceError(
                at, f"all local variables have more than the limit of {limits.LOCAL_VALUES:,} values{each}"
            )
        first = Constant(memory.reserve(count))
        return first if self.depth is None else plus(times(self.depth, size), first)

    @contextmanager
    def inner_scope(self) -> Iterator[Scope]:
        outer = self.scope
        self.scope = Scope(outer)
        yield self.scope
        self.scope = outer

    @contextmanager
    def watching(self) -> Iterator[Effects]:
        """The effects of what is lowered inside."""
        outer = self.effects
        self.effects = Effects()
        yield self.effects
        outer.include(self.effects)
        self.effects = outer

    def access(self, kind: Kind, place: Place, shape: Shape, constant: int = 0) -> None:
        if place.path:
            self.effects.add(Access(kind, place.path, shape, constant))
        if kind is not Kind.READ and place.is_in_bag:
            self.shared.edits_bags = True

    def weigh(self, hazards: Iterable[Hazard]) -> None:
        for hazard in hazards:
            if hazard.is_possible and hazard.is_up_to_caller:
                self.effects.hazards[hazard] = None
            elif hazard.is_possible:
                self.doubt(
                    hazard.removal.shape, hazard.at, "this may depend on the order of the multiset's elements"
                )

    def doubt(self, shape: Shape, at: Token, why: str, is_certain: bool = False) -> None:
        """About all scalarsets in the shape."""
        self.routine.asymmetries += (Asymmetry(own, at, why, is_certain) for own in scalarsets_in(shape))

    def fits(self, first: Shape, second: Shape, at: Token) -> bool:
        """Whether the cells of one may be taken for those of the other."""
        mixed: list[Named] = []
        if not are_alike(first, second, mixed):
            return False
        for scalarset in mixed:
            self.doubt(scalarset, at, "this mixes two scalarsets", is_certain=True)
        return True
