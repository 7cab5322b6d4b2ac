"""What the driver of general code and a model's generated code share, beyond the words of `scalar.workspace`."""

from typing import NamedTuple

from iocheck.codegen.scalar.workspace import WS
from iocheck.native.records import offsets

# A *move* is a rule alone, or a sender with a receiver. It is one number: the place of the first in the list of
# movers, and in these low bits that of the second in the list of receivers.
PARTNER_BITS = 24
NO_MOVE = -1
FAILED = -2
# So many bits of a footprint go in each word.
FOOTPRINT_BITS = 63


class Header(NamedTuple):
    """It follows the header of `scalar.workspace`, whose `steps` lists the ready rules of all processes."""

    # The functions that list the automaton's ready rules, if there is one, and that test for a valid end.
    watch: int = 0
    valid_end: int = 0
    # The slots of the system's `timeout` and `mark`, or -1.
    timeout: int = -1
    mark: int = -1
    stutters: int = 1
    # The flags that a failed check may set.
    wanted_flags: int = 0
    most_rules: int = 0
    most_choices: int = 0
    # The number of processes if each successor is to say who moved, and otherwise 0. `owed` is the one to look out for.
    processes: int = 0
    owed: int = 0
    # Under a reduction: how many steps may be merged, whether stubborn sets are chosen, and the sizes of their tables.
    most_merged: int = 0
    chooses: int = 0
    seat_count: int = 0
    footprint_words: int = 0

    # The offsets of areas.
    masks_at: int = 0
    dirty_at: int = 0
    trail_at: int = 0
    remembered_at: int = 0
    movers_at: int = 0
    receivers_at: int = 0
    choices_at: int = 0
    seats_at: int = 0

    # Generated code changes these. `weight` is what a firing adds to its tally.
    mover_count: int = 0
    receiver_count: int = 0
    trail_count: int = 0
    length: int = 0
    found: int = 0
    outgrown: int = 0
    weight: int = 0

    # The ready rules of the state itself. Those of a process that has control follow them in the lists.
    first_movers: int = 0
    first_receivers: int = 0
    # The move with which the next step begins, and how many of its choices are fixed.
    beginning: int = 0
    fixed_choices: int = 0
    # The choices of this step so far, and who took part in it besides the process that began it.
    choice_count: int = 0
    partner: int = 0
    # The process that had control last.
    holder: int = 0
    # The number of states in which a stubborn set has left out a step.
    spared: int = 0
    # For noticing an endless loop: the values that were remembered, at which length, and who had control.
    remembered_count: int = 0
    remembered_length: int = 0
    remembered_holder: int = 0


class Areas(NamedTuple):
    """Where each area starts, or its size. They lie in this order, in the `choice` area of `scalar.workspace`."""

    # For each slot the mask of its type, which is 0 if it is transient, and whether this step has written it.
    masks: int
    dirty: int
    # A `Written` for each slot that this step has written.
    trail: int
    remembered: int
    # A `Ready` for each ready rule that can begin a move, and for each that receives.
    movers: int
    receivers: int
    # A `Choice` for each place of this step at which there were several moves.
    choices: int
    # Under a reduction, a `Seat` for each process, and a `Place` for each of their locations, and lists of their rivals.
    seats: int
    places: int
    rivals: int
    # Each function and procedure has words of its own here.
    arguments: int
    # An `Entry` for each rule.
    entries: int


class Written(NamedTuple):
    slot: int
    old: int


class Ready(NamedTuple):
    """`entry` is the rule's number."""

    entry: int
    address: int


class Choice(NamedTuple):
    taken: int
    following: int


class Entry(NamedTuple):
    """`fire` returns 1 if the process still has control. `list_rules` lists the ready rules of its process.

    A sender's `message` writes that, and a receiver's, if it has one, says whether it is accepted.
    """

    fire: int
    message: int
    list_rules: int
    process: int
    is_sticky: int = 0
    may_merge: int = 0


class Seat(NamedTuple):
    """It is followed by the footprint that the process minds, which listing its rules writes."""

    control: int
    places_at: int
    list_rules: int
    # The bounds of a list of the seats of the processes that may ever do something that it minds.
    first_rival: int
    rivals_end: int
    # While a stubborn set is chosen: how many moves it has, whether no set with it would do, the seat from which the
    # last set with it grew, the member that follows it there, and the seed of the last that was the best so far.
    moves: int = 0
    is_useless: int = 0
    seed: int = 0
    following: int = 0
    chosen_by: int = 0


class Place(NamedTuple):
    """It is followed by the footprint of all that the process may still do from there."""

    may_merge: int


HEAD = Header._make(len(WS) + offset for offset in offsets(Header))
WRITTEN = offsets(Written)
WRITTEN_WORDS = len(WRITTEN)
READY = offsets(Ready)
READY_WORDS = len(READY)
CHOICE = offsets(Choice)
CHOICE_WORDS = len(CHOICE)
ENTRY = offsets(Entry)
ENTRY_WORDS = len(ENTRY)
SEAT = offsets(Seat)
SEAT_WORDS = len(SEAT)
PLACE = offsets(Place)
PLACE_WORDS = len(PLACE)


def footprint_words(footprint: int, count: int) -> list[int]:
    return [footprint >> FOOTPRINT_BITS * word & (1 << FOOTPRINT_BITS) - 1 for word in range(count)]
