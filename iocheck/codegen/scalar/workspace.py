"""The words of a workspace: what the driver kernel and a model's generated code share.

The header comes first. The other areas follow at offsets that depend on the model alone, never on
the layout of its keys, so widening a field needs no new code.
"""

from typing import NamedTuple

from iocheck.native.records import offsets

# Generated code copies this many words of a key at once.
KEY_GRAIN = 4
# More than there can be processes.
SERIALS_PER_STEP = 1 << 17


class Header(NamedTuple):
    # It must be first, at `model.FLAGS`.
    flags: int = 0
    width: int = 0
    # The function that checks assertions and invariants, or 0.
    checks: int = 0
    # The function that computes the guards, and takes the steps of single processes.
    steps: int = 0
    # The number of the automaton's locations, or 0 if there is none.
    automaton_locations: int = 0
    cycles_only: int = 0
    # The number of processes if they move in lockstep, and otherwise 0.
    lockstep: int = 0
    page_steps: int = 0
    # In code that notes the slots that it touches, the address of the `Notes` of `codegen.parts`. Otherwise 0.
    notes: int = 0

    # The offsets of areas.
    values_at: int = 0
    layout_at: int = 0
    key_at: int = 0
    unpack_at: int = 0
    ready_at: int = 0
    targets_at: int = 0
    undo_at: int = 0
    rules_at: int = 0
    automaton_at: int = 0
    links_at: int = 0
    heads_at: int = 0
    choice_at: int = 0

    # The slot and value of the last store that did not fit its field, or 0.
    misfit: int = 0
    # It takes the stores that do fit, so that the check needs no branch.
    discard: int = 0
    ready_count: int = 0
    target_count: int = 0
    undo_count: int = 0
    # It numbers the steps in lockstep, to find two writers of one slot.
    serial: int = 0
    # The value so far of an expression that is spread over several functions.
    carry: int = 0
    # The address at which the next successor goes.
    cursor: int = 0
    # If the steps of single processes may fill several pages: the first that is wanted, and those met so far.
    first_step: int = 0
    steps_met: int = 0
    # Where the last page ended, so that the next one of the same state need not start over.
    next_page: int = 0
    next_sender: int = 0
    next_receiver: int = 0
    state_flags: int = 0


class Areas(NamedTuple):
    """Where each area starts, or its size. They lie in this order."""

    # The state that is being expanded, unpacked; and a `keys.kernels.Field` for each slot.
    values: int
    layout: int
    # In lockstep, the serial of each slot's last writer.
    writers: int
    # For each set of places that rules yield to, whether it is vacant.
    vacant: int
    message: int
    # The slots and values of an assignment that is spread over several functions.
    stores: int
    # The ready rules that need partners, and the chains of receivers for each port.
    ready: int
    links: int
    heads: int
    # The targets of the automaton's ready rules.
    targets: int
    # Pairs of a slot and the value to put back.
    undo: int
    tallies: int
    # A `Partnered` for each rule that needs partners.
    rules: int
    # That of partial order reduction.
    choice: int
    # For each of the automaton's locations whether it accepts, and then the number of its component.
    automaton: int
    # The key whose values are unpacked. It is last, as its size is the width.
    key: int


class Partnered(NamedTuple):
    """A rule that needs partners. Only a sender has a `message` function. `tally` is the word that counts it."""

    process: int
    port: int
    message: int
    fire: int
    tally: int


WS = offsets(Header)
RULE = offsets(Partnered)
RULE_WORDS = len(RULE)
