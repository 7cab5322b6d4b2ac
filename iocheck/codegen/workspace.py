"""The words of a workspace: what the driver kernel and a model's generated code share.

The header comes first. The other areas follow at offsets that depend on the model alone, never on
the layout of its keys, so widening a field needs no new code.
"""

from dataclasses import dataclass

# Word 0 is `model.FLAGS`.
WIDTH = 1
MISFIT = 2  # The slot and value of the last store that did not fit its field, or 0.
DISCARD = 3  # Takes the stores that do fit, so that the check needs no branch.
READY_COUNT = 4
TARGET_COUNT = 5
UNDO_COUNT = 6
SERIAL = 7  # Numbers the steps of a synchronous system, to find two writers of one slot.
CHECKS = 8  # The function that checks assertions and invariants, or 0.
STEPS = 9  # The function that computes the guards, and takes the steps of single processes.
PROPERTY_STATES = 10
CYCLES_ONLY = 11
SYNCHRONOUS = 12  # The number of processes if the system is synchronous, else 0.
PAGE_STEPS = 13
VALUES_AT = 14
LAYOUT_AT = 15
KEY_AT = 16
UNPACK_AT = 17
READY_AT = 18
TARGETS_AT = 19
UNDO_AT = 20
TRANSITIONS_AT = 21
AUTOMATON_AT = 22
LINKS_AT = 23
HEADS_AT = 24
CARRY = 25  # The value so far of an expression that is spread over several functions.
FREE = 26  # Whether no process is committed.
CURSOR = 27  # The address at which the next successor goes.
# Where the last page ended, so that the next one of the same state need not start over.
NEXT_PAGE, NEXT_SENDER, NEXT_RECEIVER, STATE_FLAGS = range(28, 32)
CHOICE_AT = 32  # The area of partial order reduction.
HEADER = 33

# A slot's entry in the layout table.
BASE, MASK, SHIFT, WORD, KEEP = range(5)
LAYOUT_ENTRY = 5

# The entry of a transition that needs partners. Only a sender has a `MESSAGE` function. `TALLY` is the word that counts it.
PROCESS, CHANNEL, MESSAGE, FIRE, TALLY = range(5)
TRANSITION_ENTRY = 5

# Generated code copies this many words of a key at once.
KEY_GRAIN = 4
# More than there can be processes.
SERIALS_PER_STEP = 1 << 17


@dataclass(frozen=True)
class Areas:
    """Where each area starts. `key` is last, as its size is the width."""

    values: int
    layout: int
    writers: int
    message: int
    places: int
    ready: int
    links: int
    heads: int
    targets: int
    undo: int
    tallies: int
    transitions: int
    choice: int
    automaton: int
    key: int
