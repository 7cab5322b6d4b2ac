"""What code reads and writes, and from that whether the rounds of a loop may run in any order."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from iocheck.core.shapes import Shape, has_bag, shapes_in
from iocheck.languages.murphi.compatibility import are_alike
from iocheck.text.source import Token

# More distinct accesses than this in one loop are not compared in pairs.
_MOST_PAIRS = 200_000


class Home(Enum):
    GLOBAL = auto()
    LOCAL = auto()
    # It may be any variable of a caller.
    PARAMETER = auto()
    # It may be any variable at all.
    ANYWHERE = auto()


@dataclass(eq=False)
class Root:
    """A variable, a parameter, or the variable of a quantifier."""

    name: str
    home: Home


@dataclass(frozen=True)
class Computed:
    """An index, as it is written."""

    text: str


# The name of a field or a constant index, the root that is an index all by itself, or another index.
Step = str | Root | Computed


class Path(NamedTuple):
    root: Root
    steps: tuple[Step, ...] = ()

    def then(self, step: Step) -> Path:
        return Path(self.root, (*self.steps, step))


class Kind(Enum):
    READ = auto()
    WRITE = auto()
    # Two of any one of these commute.
    SET = auto()
    RAISE = auto()
    LOWER = auto()
    INSERT = auto()
    # An insertion that a loop over a scalarset makes.
    SCATTER = auto()


class Access(NamedTuple):
    """`constant` is the code that a `SET` stores."""

    kind: Kind
    path: Path
    shape: Shape
    constant: int = 0


class Hazard(NamedTuple):
    """A `multisetremovepred` depends on the order of the elements if its condition reads what it removes."""

    removal: Access
    read: Access
    at: Token

    @property
    def is_possible(self) -> bool:
        return _may_meet(self.removal, self.read)

    @property
    def is_up_to_caller(self) -> bool:
        roots = {self.removal.path.root, self.read.path.root}
        return len(roots) > 1 and any(root.home is Home.PARAMETER for root in roots)


class Effects:
    """`leaves` is for a `return`, `drops` for an `assume`, `covers` for a `cover`, and `is_opaque` for a recursion.

    The accesses are in the order of the text. The `hazards` are those that depend on a routine's arguments.
    """

    def __init__(self) -> None:
        self.accesses: dict[Access, None] = {}
        self.hazards: dict[Hazard, None] = {}
        self.leaves = self.covers = self.is_opaque = False
        self.drops: Token | None = None

    def add(self, access: Access) -> None:
        self.accesses[access] = None

    def include(self, other: Effects) -> None:
        self.accesses |= other.accesses
        self.hazards |= other.hazards
        self.leaves |= other.leaves
        self.covers |= other.covers
        self.drops = self.drops or other.drops
        self.is_opaque |= other.is_opaque

    def names(self, *, written: bool) -> list[str]:
        """Of the global variables."""
        own = (access for access in self.accesses if (access.kind is not Kind.READ) == written)
        return list(
            dict.fromkeys(access.path.root.name for access in own if access.path.root.home is Home.GLOBAL)
        )

    @property
    def is_pure(self) -> bool:
        writes = any(access.kind is not Kind.READ for access in self.accesses)
        return not (writes or self.drops or self.covers or self.is_opaque)

    def seen_by_caller(self, paths: Mapping[Root, Path], indices: Mapping[Root, Root]) -> Effects:
        """Of a routine. `paths` has the parameters that are given variables, and `indices` those given such a root."""

        def moved(access: Access) -> Access | None:
            root, steps = access.path
            start = Path(root) if root.home in (Home.GLOBAL, Home.ANYWHERE) else paths.get(root)
            own = (
                indices.get(step, Computed(step.name)) if isinstance(step, Root) else step for step in steps
            )
            return start and access._replace(path=Path(start.root, (*start.steps, *own)))

        seen = Effects()
        seen.drops = self.drops
        seen.covers = self.covers
        seen.accesses = dict.fromkeys(filter(None, map(moved, self.accesses)))
        for hazard in self.hazards:
            if (removal := moved(hazard.removal)) and (read := moved(hazard.read)):
                seen.hazards[Hazard(removal, read, hazard.at)] = None
        return seen

    def commutes_over(self, variable: Root) -> bool:
        """Of a loop's body: whether the order of the variable's values surely does not matter."""
        writes = [access for access in self.accesses if access.kind is not Kind.READ]
        if self.leaves or self.drops or self.is_opaque or len(writes) * len(self.accesses) > _MOST_PAIRS:
            return False
        return not any(_clash(*pair, variable) for pair in itertools.product(writes, self.accesses))

    def note_unordered_insertions(self) -> None:
        """Of the body of a loop over a scalarset. Which entry gets which element depends on the order of its rounds."""
        self.accesses |= {
            own._replace(kind=Kind.SCATTER): None for own in self.accesses if own.kind is Kind.INSERT
        }

    def refilled(self) -> Iterator[Access]:
        """The unordered insertions that may take an entry which has been vacated before."""
        vacating: list[Access] = []
        for access in self.accesses:
            if access.kind in (Kind.WRITE, Kind.SET) and has_bag(access.shape):
                vacating.append(access)
            elif access.kind is Kind.SCATTER and any(_may_meet(own, access) for own in vacating):
                yield access


def _may_meet(write: Access, other: Access) -> bool:
    if write.path.root is not other.path.root:
        homes = {write.path.root.home, other.path.root.home}
        may_be_one = Home.ANYWHERE in homes or (Home.PARAMETER in homes and Home.LOCAL not in homes)
        return may_be_one and _may_overlap(write, other)
    steps = zip(write.path.steps, other.path.steps, strict=False)
    return not any(
        isinstance(own, str) and isinstance(others, str) and own != others for own, others in steps
    )


def _clash(write: Access, other: Access, variable: Root) -> bool:
    """In two different rounds."""
    # Each of these stands beside its insertion.
    if Kind.SCATTER in (write.kind, other.kind) or not _may_meet(write, other):
        return False
    if write.path.root is not other.path.root:
        return True
    if any(
        own is variable and others is variable
        for own, others in zip(write.path.steps, other.path.steps, strict=False)
    ):
        return False
    depth = len(other.path.steps) - len(write.path.steps)
    if write.kind is Kind.INSERT and other.kind is Kind.READ:
        # The elements that are there stay as they are.
        return depth <= 0
    return (
        write.kind is Kind.WRITE or depth != 0 or (write.kind, write.constant) != (other.kind, other.constant)
    )


def _may_overlap(write: Access, other: Access) -> bool:
    if write.kind is Kind.INSERT:
        return has_bag(other.shape)
    return _holds(write.shape, other.shape) or _holds(other.shape, write.shape)


def _holds(outer: Shape, inner: Shape) -> bool:
    return any(are_alike(own, inner) for own in shapes_in(outer))
