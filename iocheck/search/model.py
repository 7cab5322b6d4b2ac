"""What the search knows of a model.

A state is a *key*: `width` non-negative 64-bit words. An array of keys has one row for each.

Successors come from a native function, so that kernels can ask for them:

    count = function(workspace, key, page, out, width)

It writes up to `page_rows` successors to `out` and the state's flags to `workspace[FLAGS]`. Pages
are numbered from 0, and `MORE` says that another follows. For the page `ACCEPTANCE_PAGE` it gives only the
flag `ACCEPTING`. `out` must have `SLACK` spare words at its end.

A model may also offer a faster function for a batch of keys:

    count = function(workspace, keys, tags, n, out, out_tags, room)

It writes their successors in any order, and adds to the workspace's counts of transitions and deadlocks. It returns
`FLAGGED` if a state has, or may have, a flag that ends a search, and `NO_ROOM` if `room` rows are too few; the counts
then mean nothing. `out` must have eight spare rows. The workspace is made for one of three modes:

- `EVERY_EDGE`: a row for each transition.
- `COUNTING`: no rows. The states must have been expanded before.
- `PRUNING`: each key comes with a tag, which is 0 or one that it got as a successor. Successors may be left
  out, but of a whole breadth-first layer none that is in the next. All are counted.

Both functions also add to their workspace's `tallies`, which count for each rule of a model the steps in which
it takes part. They are right if the pages of a key are asked for once and in order, and no flag stops it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from iocheck.extmem.key_fields import KeyField
from iocheck.extmem.ranks.failures import Setback
from iocheck.extmem.stored import stored
from iocheck.native.jit import Words
from iocheck.native.records import offsets

if TYPE_CHECKING:
    from random import Random

FLAGS = 0
ACCEPTANCE_PAGE = -1
SLACK = 32

# In the order in which they are reported when one layer has several.
ASSERTION = 1
INVARIANT = 2
ERROR = 4
DEADLOCK = 8
FINDINGS = {ASSERTION: "assertion", INVARIANT: "invariant", ERROR: "model-error", DEADLOCK: "deadlock"}

NARROW = 16
MORE = 32
ACCEPTING = 64

EVERY_EDGE, COUNTING, PRUNING = range(3)
FLAGGED = -1
NO_ROOM = -2
MOVER_BITS = 20
NO_TALLIES = slice(0, 0)
# The values that a proposition has had.
SEEN_FALSE = 1
SEEN_TRUE = 2
SEEN_BOTH = 3


class BatchHead(NamedTuple):
    """The first words of a batch function's workspace."""

    transitions: int
    deadlocks: int


BATCH_HEAD = offsets(BatchHead)


@stored("StepCounts")
@dataclass
class StepCounts:
    """Of some states: their transitions, the deadlocks among them, and the model's tallies."""

    transitions: int = 0
    deadlocks: int = 0
    fired: list[int] = field(default_factory=list)


class Viewer(Protocol):
    def add(self, keys: Words) -> None:
        """Several threads may add at once."""

    def extremes(self) -> Words:
        """A few keys that stand for all that were added."""


# It shows some keys to a viewer.
Scan = Callable[[Viewer], None]


class Batch(NamedTuple):
    """The address of a batch function, and what makes its workspace for a mode.

    `successor_cost` is roughly the nanoseconds that a successor takes beyond those of plain vector code.
    """

    function: int
    workspace: Callable[[int], Words]
    tallies: slice
    successor_cost: int = 0
    # Unless it has, all its tags are 0, and not worth keeping.
    has_tags: bool = True

    def counts(self, workspaces: Sequence[Words]) -> StepCounts:
        return StepCounts(
            transitions=sum(int(own[BATCH_HEAD.transitions]) for own in workspaces),
            deadlocks=sum(int(own[BATCH_HEAD.deadlocks]) for own in workspaces),
            fired=np.sum([own[self.tallies] for own in workspaces], axis=0).tolist(),
        )

    def clear_counts(self, workspace: Words) -> None:
        workspace[: len(BATCH_HEAD)] = 0
        workspace[self.tallies] = 0


class Movers(NamedTuple):
    """A successor function for keys with one more word, which must be 0, and what makes its workspace.

    In a successor that word holds the numbers, from 1, of the one or two processes that moved, in `MOVER_BITS` each.
    Where more may move, the workspace's word `owed_at` takes a process's number, and the upper bits then name the partner
    that comes soonest from that one on. With `receivers_wait`, only the process in the lower bits counts as able to move.
    """

    function: int
    workspace: Callable[[], Words]
    processes: int
    owed_at: int = 0
    receivers_wait: bool = False


class NarrowKeys(Setback):
    """A successor of `key` does not fit in a key (flag `NARROW`), so the model must be widened."""

    def __init__(self, key: ArrayLike) -> None:
        self.key = np.array(key, np.int64)
        super().__init__(self.key.tolist())


class Outdated(Exception):
    """Widening has changed the successors of the states so far, so the search must begin anew."""


class Successors(Protocol):
    """The least that a search needs."""

    @property
    def width(self) -> int: ...

    @property
    def function(self) -> int:
        """The address of the successor function."""

    @property
    def page_rows(self) -> int: ...

    @property
    def effort(self) -> int:
        """Roughly the nanoseconds that a state takes, besides the time for each successor."""

    def workspace(self) -> Words:
        """Working memory for the function; each thread needs its own."""

    def initial(self) -> Words:
        """Distinct keys, in order."""


class Acceptance(NamedTuple):
    """Some states are accepting, and a cycle through one violates the property."""

    # The same keys with fewer steps, but with every step of every accepting cycle.
    cycle_view: Callable[[], Model]
    # Whether every cycle of that view is accepting, and its steps keep states accepting.
    is_weak: bool = False


class Epochs(Protocol):
    """The form of keys changes now and then. Each form is an *epoch*."""

    @property
    def epoch(self) -> int: ...

    def recode(self, keys: Words, epoch: int) -> Words:
        """Keys of an earlier epoch, as they are written now."""


class Packing(Protocol):
    """Keys are values packed in fields, which are only as wide as the values so far have needed."""

    def widen(self, key: Words, scan: Scan, slack: int) -> None:
        """Start an epoch in which the successors of `key` fit. The order of keys is kept.

        `scan` shows every key in use, in case they can be packed more tightly.
        The more `slack`, the more room the model may spend so that it need not widen again soon. Raises `Outdated`.
        """

    def viewer(self) -> Viewer:
        """For keys of this epoch."""

    def narrower(self, epoch: int, extremes: Words) -> Callable[[Words], Words]:
        """From keys of this epoch to those of an earlier one, in the same order.

        It keeps all that a viewer of that epoch, which has these extremes, may have seen.
        """

    def fields(self, epoch: int) -> Words:
        """The fields of a key from its top down, as rows of `KeyField`. Widening keeps their values."""

    def unpacker(self, slots: slice = slice(None)) -> Callable[[Words], Words]:
        """From keys of this epoch to a row of values for each. It stays valid, and keeps no code alive."""

    def snapshot(self) -> Any:
        """What a checkpoint must hold for keys to keep their meaning, as JSON data."""

    def restore(self, snapshot: Any) -> None: ...


class Room(NamedTuple):
    """The memory that each worker has for a batch function, besides its workspaces."""

    workers: int
    bytes: int


class Batches(Protocol):
    """A faster function for batches of keys, which takes time to make and serves one epoch."""

    @property
    def is_forced(self) -> bool:
        """Whether the user wants it used however few the states."""

    def specialise(self, work: int, room: Callable[[], Room], is_sound: Callable[[Batch], bool]) -> None:
        """Make one or a faster one, if that pays after `work` transitions. No more are made of an unsound one's kind."""

    def current(self) -> Batch | None: ...


class Propositions(Protocol):
    """Conditions on states, which are watched to tell when a check holds vacuously."""

    @property
    def count(self) -> int: ...

    def observe(self, keys: Words, seen: Words) -> None:
        """Add to `seen` the values that each has in these states."""


# From keys to a word for each, which is 0 unless a condition holds there.
Marks = Callable[[Words], Words]


class Goals(NamedTuple):
    """What only the whole space can show. Each of the `covers` is a tally that must not stay 0.

    Each of the `recoveries` is a premise and a goal: from a state with the first, one with the second can be reached.
    """

    covers: Sequence[int]
    recoveries: Sequence[tuple[Marks, Marks]]


class Classes(Protocol):
    """Each key stands for all renamings of its state. A *naming* is a permutation, as an array."""

    def representative(self, state: tuple[int, ...]) -> tuple[tuple[int, ...], Words]:
        """The state of its class that has a key, and the naming that makes it."""

    def renamed(self, state: tuple[int, ...], naming: Words) -> tuple[int, ...]: ...

    def random_naming(self, chance: Random) -> Words: ...


class Undirected(NamedTuple):
    """The user promises that each step has an inverse. `shown` gives a key as text, in case one has none."""

    shown: Callable[[Words], str]


@dataclass(frozen=True)
class Model:
    """A model has its successors, and only those other parts that make sense for it."""

    successors: Successors
    acceptance: Acceptance | None = None
    epochs: Epochs | None = None
    packing: Packing | None = None
    batches: Batches | None = None
    propositions: Propositions | None = None
    # For a search of fair cycles.
    movers: Callable[[], Movers] | None = None
    # Where a workspace counts the firings of rules, if the model has every step of a system.
    tallies: slice = field(default_factory=lambda: NO_TALLIES)
    # Whether a partial order reduction leaves out steps.
    is_reduced: bool = False
    goals: Goals | None = None
    classes: Classes | None = None
    undirected: Undirected | None = None
    # Without a packing, the fields of its keys if they are known, as rows of `KeyField`.
    fixed_fields: Words | None = None

    @property
    def width(self) -> int:
        return self.successors.width

    @property
    def key_bytes(self) -> int:
        return 8 * self.width

    @property
    def is_weak(self) -> bool:
        return self.acceptance is not None and self.acceptance.is_weak

    @property
    def tally_count(self) -> int:
        return self.tallies.stop - self.tallies.start

    @property
    def epoch(self) -> int:
        return self.epochs.epoch if self.epochs else 0

    @property
    def always_batches(self) -> bool:
        return self.batches is not None and self.batches.is_forced

    def batch(self) -> Batch | None:
        return self.batches.current() if self.batches else None

    def cycle_view(self) -> Model:
        return self.acceptance.cycle_view() if self.acceptance else self

    def recode(self, keys: Words, epoch: int) -> Words:
        return self.epochs.recode(keys, epoch) if self.epochs else keys

    def fields(self, epoch: int) -> Words:
        """If none are known, each bit of the first word counts as a field."""
        if self.packing:
            return self.packing.fields(epoch)
        if self.fixed_fields is not None:
            return self.fixed_fields
        return np.array([KeyField(base=0, mask=1, shift=bit, word=0, wrap=1) for bit in reversed(range(63))])

    def page_buffer(self) -> Words:
        return np.empty(self.successors.page_rows * self.width + SLACK, np.int64)
