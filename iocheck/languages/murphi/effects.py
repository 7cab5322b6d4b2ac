"""What code reads and writes, and from that whether the rounds of a loop may run in any order."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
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


@dataclass(eq=False)
class Root:
    """A variable, a parameter, or the variable of a quantifier."""

    name: str
    home: Home


class Path(NamedTuple):
    """Each step is the name of a field, the root that is an index all by itself, or None for any other index."""

    root: Root
    steps: tuple[str | Root | None, ...] = ()

    def then(self, step: str | Root | None) -> Path:
        return Path(self.root, (*self.steps, step))


class Kind(Enum):
    READ = auto()
    WRITE = auto()
    # Two of any one of these commute.
    SET = auto()
    RAISE = auto()
    LOWER = auto()
    INSERT = auto()


class Access(NamedTuple):
    """`constant` is the code that a `SET` stores."""

    kind: Kind
    path: Path
    shape: Shape
    constant: int = 0


class Effects:
    """`leaves` is for a `return`, `drops` for an `assume`, and `is_opaque` for what no access describes."""

    def __init__(self) -> None:
        self.accesses: dict[Access, None] = {}
        self.leaves = False
        self.drops: Token | None = None
        self.is_opaque = False

    def add(self, access: Access) -> None:
        self.accesses[access] = None

    def include(self, other: Effects) -> None:
        self.accesses |= other.accesses
        self.leaves |= other.leaves
        self.drops = self.drops or other.drops
        self.is_opaque |= other.is_opaque

    def names(self, *, written: bool) -> list[str]:
        """Of the global variables."""
        own = (access for access in self.accesses if (access.kind is not Kind.READ) == written)
        return list(
            dict.fromkeys(access.path.root.name for access in own if access.path.root.home is Home.GLOBAL)
        )

    @property
    def writes(self) -> bool:
        return any(access.kind is not Kind.READ for access in self.accesses)

    def seen_by_caller(self, paths: Mapping[Root, Path], indices: Mapping[Root, Root]) -> Effects:
        """Of a routine. `paths` has the parameters that are given variables, and `indices` those given such a root."""
        seen = Effects()
        seen.drops = self.drops
        for access in self.accesses:
            root, steps = access.path
            start = Path(root) if root.home is Home.GLOBAL else paths.get(root)
            if start:
                own = (indices.get(step) if isinstance(step, Root) else step for step in steps)
                seen.add(access._replace(path=Path(start.root, (*start.steps, *own))))
        return seen

    def commutes_over(self, variable: Root) -> bool:
        """Of a loop's body: whether the order of the variable's values surely does not matter."""
        writes = [access for access in self.accesses if access.kind is not Kind.READ]
        if self.leaves or self.drops or self.is_opaque or len(writes) * len(self.accesses) > _MOST_PAIRS:
            return False
        return not any(_clash(*pair, variable) for pair in itertools.product(writes, self.accesses))

    def reads_whole(self, path: Path) -> bool:
        """Whether it may read a variable at least as large as that."""
        paths = (access.path for access in self.accesses)
        return any(own.root is path.root and len(own.steps) <= len(path.steps) for own in paths)


def _clash(write: Access, other: Access, variable: Root) -> bool:
    """In two different rounds."""
    if write.path.root is not other.path.root:
        homes = {write.path.root.home, other.path.root.home}
        return Home.PARAMETER in homes and Home.LOCAL not in homes and _may_overlap(write, other)
    for own, others in zip(write.path.steps, other.path.steps, strict=False):
        if (own is variable and others is variable) or (isinstance(own, str) and own != others):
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
