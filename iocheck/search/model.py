"""What the search knows of a model.

A state is a *key*: `width` non-negative 64-bit words. An array of keys has one row for each.

Successors come from a native function, so that kernels can ask for them:

    count = function(workspace, key, page, out, width)

It writes up to `page_rows` successors to `out` and the state's flags to `workspace[FLAGS]`. Pages
are numbered from 0, and `MORE` says that another follows. For the page `LABELS` it gives only the
flag `ACCEPTING`. `out` must have `SLACK` spare words at its end.

A model may also offer a faster function for a batch of keys:

    count = function(workspace, keys, labels, n, out, out_labels, room)

It writes their successors in any order, and adds to the workspace's counts of transitions and deadlocks. It returns
`FLAGGED` if a state has, or may have, a flag that ends a search, and `NO_ROOM` if `room` rows are too few; the counts
then mean nothing. `out` must have eight spare rows. The workspace is made for one of three modes:

- `EVERY_EDGE`: a row for each transition.
- `COUNTING`: no rows. The states must have been expanded before.
- `PRUNING`: each key comes with a label, which is 0 or one that it got as a successor. Successors may be left
  out, but of a whole breadth-first layer none that is in the next. All are counted.

Both functions also add to their workspace's `tallies`, which count for each transition of a model the steps in which
it takes part. They are right if the pages of a key are asked for once and in order, and no flag stops it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from iocheck.extmem.ranks.failures import Setback
from iocheck.native.jit import Words

FLAGS = 0
LABELS = -1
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

BATCH_TRANSITIONS, BATCH_DEADLOCKS = range(2)
EVERY_EDGE, COUNTING, PRUNING = range(3)
FLAGGED, NO_ROOM = -1, -2
MOVER_BITS = 20
NO_TALLIES = slice(0, 0)
# The values that a proposition has had.
SEEN_FALSE, SEEN_TRUE, SEEN_BOTH = 1, 2, 3


class Viewer(Protocol):
    def add(self, keys: Words) -> None:
        """Several threads may add at once."""

    def extremes(self) -> Words:
        """A few keys that stand for all that were added."""


# It shows some keys to a viewer.
Scan = Callable[[Viewer], None]


class Batch(NamedTuple):
    """The address of a batch function, and what makes its workspace for a mode."""

    function: int
    workspace: Callable[[int], Words]
    tallies: slice

    def counts(self, workspaces: Sequence[Words]) -> list[int]:
        """The transitions, the deadlocks and the tallies."""
        return np.sum([np.concatenate([ws[:2], ws[self.tallies]]) for ws in workspaces], axis=0).tolist()


class Movers(NamedTuple):
    """A successor function for keys with one more word, which must be 0, and what makes its workspace.

    In a successor that word holds the numbers, from 1, of the one or two processes that moved, in `MOVER_BITS` each.
    """

    function: int
    workspace: Callable[[], Words]
    processes: int


class NarrowKeys(Setback):
    """A successor of `key` does not fit in a key (flag `NARROW`), so the model must be widened."""

    def __init__(self, key: ArrayLike) -> None:
        self.key = np.array(key, np.int64)
        super().__init__(self.key.tolist())


class Model(Protocol):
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

    @property
    def has_property(self) -> bool: ...

    @property
    def weak(self) -> bool:
        """Whether every cycle of `cycle_view()` is accepting, and its steps keep states accepting."""

    @property
    def always_batches(self) -> bool:
        """Whether the user wants the batch function used however few the states."""

    @property
    def epoch(self) -> int:
        """How many times the keys have been widened."""

    @property
    def tallies(self) -> slice:
        """Where they are in a workspace. There are none unless the model has every step of a system."""

    @property
    def propositions(self) -> int: ...

    def observe(self, keys: Words, seen: Words) -> None:
        """Add to `seen` the values of each proposition in these states."""

    def workspace(self) -> Words:
        """Working memory for the successor function; each thread needs its own."""

    def specialise(self, work: int, is_sound: Callable[[Batch], bool]) -> None:
        """Make a batch function for this epoch, if that pays in a search that has done `work` transitions.

        Once one has not been sound, no more are made.
        """

    def batch(self) -> Batch | None:
        """For this epoch, if one has been made."""

    def movers(self) -> Movers:
        """For this epoch and view. Only a model that may be searched for fair cycles has them."""

    def initial(self) -> Words: ...

    def cycle_view(self) -> Model:
        """The same keys with fewer steps, but with every step of every accepting cycle."""

    def widen(self, key: Words, scan: Scan, slack: int) -> None:
        """Start an epoch in which the successors of `key` fit. The order of keys is kept.

        `scan` shows every key in use, in case they can be packed more tightly.
        The more `slack`, the more room the model may spend so that it need not widen again soon.
        """

    def recode(self, keys: Words, epoch: int) -> Words:
        """Keys of an earlier epoch, as they are written now."""

    def fields(self, epoch: int) -> Words:
        """The fields of a key from its top down, as `extmem.runs.delivery` reads them. Widening keeps their values."""

    def snapshot(self) -> Any:
        """What a checkpoint must hold for keys to keep their meaning, as JSON data."""

    def restore(self, snapshot: Any) -> None: ...


def tally_count(model: Model) -> int:
    return model.tallies.stop - model.tallies.start


def page_buffer(model: Model) -> Words:
    return np.empty(model.page_rows * model.width + SLACK, np.int64)
