"""The successor function of a general system.

A step changes the unpacked values in place, and a trail lets them be put back. Where a process that has control can
go on in several ways, each is a step of its own. Those are made by running the whole step again with the next list of
choices, so that no state has to be stored on the way.

Under a reduction only the steps of a stubborn set are taken, and each goes on with those that are merged into it.
"""

from __future__ import annotations

from iocheck.codegen.general.stubborn_kernels import choose_processes, is_independent, may_merge_here, seat_of
from iocheck.codegen.general.workspace import (
    CHOICE,
    CHOICE_WORDS,
    ENTRY,
    ENTRY_WORDS,
    FAILED,
    HEAD,
    NO_MOVE,
    PARTNER_BITS,
    READY,
    READY_WORDS,
    SEAT,
    WRITTEN,
    WRITTEN_WORDS,
)
from iocheck.codegen.scalar.automaton_kernels import automaton_location, is_accepting, pair_with_automaton
from iocheck.codegen.scalar.workspace import WS
from iocheck.keys.kernels import FIELD, FIELD_WORDS, unpack
from iocheck.native.intrinsics import at, call_generated
from iocheck.native.jit import Words, helper, kernel
from iocheck.native.rows import copy_row, same_row
from iocheck.search.model import (
    ACCEPTANCE_PAGE,
    ACCEPTING,
    DEADLOCK,
    ERROR,
    FLAGS,
    MORE,
    MOVER_BITS,
    NARROW,
)

_PARTNER = (1 << PARTNER_BITS) - 1
# Shorter steps are not watched for loops.
_FIRST_REMEMBERED_LENGTH = 64


@helper
def _entry(ws: Words, ready: Words) -> Words:
    return at(ws, ws[WS.rules_at] + ENTRY_WORDS * ready[READY.entry])


@helper
def _mover(ws: Words, move: int) -> Words:
    return at(ws, ws[HEAD.movers_at] + READY_WORDS * (move >> PARTNER_BITS))


@helper
def _receiver(ws: Words, number: int) -> Words:
    return at(ws, ws[HEAD.receivers_at] + READY_WORDS * number)


@kernel()
def first_partner(ws: Words, ready: Words, start: int, end: int) -> int:
    """Of the receivers from `start` to `end`, the first that meets a sender."""
    sender = _entry(ws, ready)
    for number in range(start, end):
        other = _receiver(ws, number)
        if other[READY.address] != ready[READY.address]:
            continue
        receiver = _entry(ws, other)
        if receiver[ENTRY.process] == sender[ENTRY.process]:
            continue
        if not receiver[ENTRY.message]:
            return number
        if call_generated(sender[ENTRY.message], ws, ws) < 0:
            return FAILED
        accepts = call_generated(receiver[ENTRY.message], ws, ws)
        if accepts:
            return number if accepts > 0 else FAILED
    return NO_MOVE


@helper
def _first_move(ws: Words, least: int, movers: int, first_receiver: int, receivers: int) -> int:
    """The first move from `least` on, among the movers and receivers before those counts."""
    move = least
    while move >> PARTNER_BITS < movers:
        ready = _mover(ws, move)
        if _entry(ws, ready)[ENTRY.message]:
            partner = first_partner(ws, ready, max(move & _PARTNER, first_receiver), receivers)
            if partner != NO_MOVE:
                return FAILED if partner == FAILED else (move & ~_PARTNER) | partner
        elif not move & _PARTNER:
            return move
        move = (move | _PARTNER) + 1
    return NO_MOVE


@helper
def first_beginning(ws: Words, least: int) -> int:
    return _first_move(ws, least, ws[HEAD.first_movers], 0, ws[HEAD.first_receivers])


@helper
def _list_beginnings(ws: Words) -> int:
    ws[HEAD.mover_count] = 0
    ws[HEAD.receiver_count] = 0
    if call_generated(ws[WS.steps], ws, ws) < 0:
        return FAILED
    ws[HEAD.first_movers] = ws[HEAD.mover_count]
    ws[HEAD.first_receivers] = ws[HEAD.receiver_count]
    return first_beginning(ws, 0)


@kernel()
def keep_stubborn_movers(ws: Words) -> int:
    """Returns the first beginning that is left."""
    for process in range(1, ws[HEAD.seat_count] + 1):
        seat = seat_of(ws, process)
        seat[SEAT.moves] = 0
        seat[SEAT.is_useless] = 0
        seat[SEAT.seed] = 0
        seat[SEAT.chosen_by] = 0
    moves = 0
    for number in range(ws[HEAD.first_movers]):
        ready = _mover(ws, number << PARTNER_BITS)
        entry = _entry(ws, ready)
        partner = first_partner(ws, ready, 0, ws[HEAD.first_receivers]) if entry[ENTRY.message] else 0
        if partner == FAILED:
            return FAILED
        if partner != NO_MOVE:
            seat = seat_of(ws, entry[ENTRY.process])
            seat[SEAT.moves] += 1
            seat[SEAT.is_useless] |= entry[ENTRY.is_sticky]
            moves += 1
    best = choose_processes(ws, moves)
    if not best:
        return ws[HEAD.beginning]
    ws[HEAD.spared] += 1
    kept = 0
    for number in range(ws[HEAD.first_movers]):
        ready = _mover(ws, number << PARTNER_BITS)
        copy_row(_mover(ws, kept << PARTNER_BITS), ready, READY_WORDS)
        kept += seat_of(ws, _entry(ws, ready)[ENTRY.process])[SEAT.chosen_by] == best
    ws[HEAD.first_movers] = kept
    return first_beginning(ws, 0)


@kernel()
def next_move(ws: Words, holder: Words, depth: int) -> int:
    """The move of a process that has control. If it has several, this is the choice of number `depth`."""
    first = ws[HEAD.first_movers]
    ws[HEAD.mover_count] = first
    ws[HEAD.receiver_count] = ws[HEAD.first_receivers]
    if call_generated(holder[ENTRY.list_rules], ws, ws) < 0:
        return FAILED
    movers = ws[HEAD.mover_count]
    sends = 0
    for number in range(first, movers):
        sends |= _entry(ws, _mover(ws, number << PARTNER_BITS))[ENTRY.message]
    if sends and call_generated(ws[WS.steps], ws, ws) < 0:
        return FAILED
    lists = movers, ws[HEAD.first_receivers], ws[HEAD.receiver_count]
    move = _first_move(ws, first << PARTNER_BITS, *lists)
    if move < 0:
        return move
    following = _first_move(ws, move + 1, *lists)
    if following == NO_MOVE:
        return move
    if depth == ws[HEAD.most_choices]:
        return FAILED
    choice = at(ws, ws[HEAD.choices_at] + CHOICE_WORDS * depth)
    if depth < ws[HEAD.fixed_choices]:
        move = choice[CHOICE.taken]
        following = _first_move(ws, move + 1, *lists)
    choice[CHOICE.taken] = move
    choice[CHOICE.following] = following
    ws[HEAD.choice_count] = depth + 1
    return FAILED if following == FAILED else move


@kernel()
def is_looping(ws: Words, holder: int) -> int:
    """Whether the values are those that were remembered. Each time that the length has doubled, these are."""
    values = at(ws, ws[WS.values_at])
    trail = at(ws, ws[HEAD.trail_at])
    remembered = at(ws, ws[HEAD.remembered_at])
    count = ws[HEAD.trail_count]
    if count == ws[HEAD.remembered_count] and holder == ws[HEAD.remembered_holder]:
        same = 0
        while same < count and remembered[same] == values[trail[WRITTEN_WORDS * same + WRITTEN.slot]]:
            same += 1
        if same == count:
            return 1
    if ws[HEAD.length] >= 2 * ws[HEAD.remembered_length]:
        for number in range(count):
            remembered[number] = values[trail[WRITTEN_WORDS * number + WRITTEN.slot]]
        ws[HEAD.remembered_count] = count
        ws[HEAD.remembered_holder] = holder
        ws[HEAD.remembered_length] = ws[HEAD.length]
    return 0


@helper
def _note_partner(ws: Words, process: int) -> None:
    """Of all partners in a step, keep the one that comes soonest from the process that is owed a move."""
    count = ws[HEAD.processes]
    known = ws[HEAD.partner]
    if not known or (process - ws[HEAD.owed]) % count < (known - ws[HEAD.owed]) % count:
        ws[HEAD.partner] = process


@helper
def _begin_sequence(ws: Words) -> None:
    ws[HEAD.length] = 0
    ws[HEAD.remembered_count] = -1
    ws[HEAD.remembered_length] = 0


@helper
def _begin_step(ws: Words) -> None:
    _begin_sequence(ws)
    ws[HEAD.partner] = 0
    ws[HEAD.choice_count] = 0
    mark = ws[HEAD.mark]
    if mark >= 0:
        trail = at(ws, ws[HEAD.trail_at])
        trail[WRITTEN.slot] = mark
        trail[WRITTEN.old] = ws[ws[WS.values_at] + mark]
        ws[HEAD.trail_count] = 1
        ws[ws[HEAD.dirty_at] + mark] = 1
        ws[ws[WS.values_at] + mark] = 0


@helper
def _take_sequence(ws: Words, move: int) -> bool:
    """From that move on, by the fixed choices and then the first ones. Returns whether that went without an error."""
    while move >= 0:
        holder = _entry(ws, _mover(ws, move))
        if holder[ENTRY.message]:
            sender = holder
            holder = _entry(ws, _receiver(ws, move & _PARTNER))
            if call_generated(sender[ENTRY.message], ws, ws) < 0:
                return False
            keeps_control = call_generated(holder[ENTRY.fire], ws, ws)
            if keeps_control < 0 or call_generated(sender[ENTRY.fire], ws, ws) < 0:
                return False
            if ws[HEAD.processes]:
                _note_partner(ws, holder[ENTRY.process])
        else:
            keeps_control = call_generated(holder[ENTRY.fire], ws, ws)
        ws[HEAD.holder] = holder[ENTRY.process]
        if keeps_control < 0 or ws[HEAD.length] > ws[HEAD.most_rules]:
            return False
        if not keeps_control:
            return True
        if ws[HEAD.length] >= _FIRST_REMEMBERED_LENGTH and is_looping(ws, holder[ENTRY.process]):
            return False
        move = next_move(ws, holder, ws[HEAD.choice_count])
    return move == NO_MOVE


@kernel()
def take_merged(ws: Words, process: int) -> int:
    """Go on while the process has just one move, which no other can affect. Returns 0 after an error."""
    seat = seat_of(ws, process)
    first = ws[HEAD.first_movers]
    move = first << PARTNER_BITS
    for _ in range(ws[HEAD.most_merged]):
        if not may_merge_here(ws, seat):
            break
        ws[HEAD.mover_count] = first
        if call_generated(seat[SEAT.list_rules], ws, ws) < 0:
            return 0
        if ws[HEAD.mover_count] != first + 1 or not _entry(ws, _mover(ws, move))[ENTRY.may_merge]:
            break
        if not is_independent(ws, seat):
            break
        _begin_sequence(ws)
        if not _take_sequence(ws, move):
            return 0
    return 1


@helper
def _take_step(ws: Words) -> bool:
    if not _take_sequence(ws, ws[HEAD.beginning]):
        return False
    if not ws[HEAD.most_merged]:
        return True
    last = ws[HEAD.holder]
    first = _entry(ws, _mover(ws, ws[HEAD.beginning]))[ENTRY.process]
    if may_merge_here(ws, seat_of(ws, last)) and not take_merged(ws, last):
        return False
    return first == last or take_merged(ws, first) != 0


@helper
def _end_step(ws: Words, successor: Words) -> None:
    """Write what the step has changed into a copy of the key, and put the values back."""
    values = at(ws, ws[WS.values_at])
    layout = at(ws, ws[WS.layout_at])
    masks = at(ws, ws[HEAD.masks_at])
    dirty = at(ws, ws[HEAD.dirty_at])
    trail = at(ws, ws[HEAD.trail_at])
    for number in range(ws[HEAD.trail_count]):
        slot = trail[WRITTEN_WORDS * number + WRITTEN.slot]
        field = at(layout, FIELD_WORDS * slot)
        code = (values[slot] - field[FIELD.base]) & masks[slot]
        if code > field[FIELD.mask]:
            ws[WS.misfit] = (slot + 1) << 32 | (values[slot] & masks[slot])
        word = field[FIELD.word]
        successor[word] = (successor[word] & field[FIELD.keep]) | code << field[FIELD.shift]
        values[slot] = trail[WRITTEN_WORDS * number + WRITTEN.old]
        dirty[slot] = 0
    ws[HEAD.trail_count] = 0


@helper
def _plan_next_step(ws: Words) -> None:
    """Take the next move at the last choice that has one, or else the next beginning."""
    for depth in range(ws[HEAD.choice_count], 0, -1):
        choice = at(ws, ws[HEAD.choices_at] + CHOICE_WORDS * (depth - 1))
        if choice[CHOICE.following] != NO_MOVE:
            choice[CHOICE.taken] = choice[CHOICE.following]
            ws[HEAD.fixed_choices] = depth
            return
    ws[HEAD.fixed_choices] = 0
    ws[HEAD.beginning] = first_beginning(ws, ws[HEAD.beginning] + 1)


@helper
def _enter(ws: Words, key: Words, w: int) -> None:
    """Test a new state, and find its first beginning."""
    values = at(ws, ws[WS.values_at])
    unpack(key, w, at(ws, ws[WS.unpack_at]), at(ws, ws[WS.key_at]), values)
    timeout = ws[HEAD.timeout]
    if timeout >= 0:
        values[timeout] = 0
    ws[WS.state_flags] = 0
    ws[WS.target_count] = 0
    ws[HEAD.found] = 0
    ws[HEAD.fixed_choices] = 0
    ws[HEAD.beginning] = FAILED
    if ws[WS.checks]:
        broken = call_generated(ws[WS.checks], ws, ws)
        if broken < 0:
            return
        ws[WS.state_flags] = broken
    if ws[HEAD.watch] and call_generated(ws[HEAD.watch], ws, ws) < 0:
        return
    ws[HEAD.weight] = ws[WS.target_count] if ws[HEAD.watch] else 1
    ws[HEAD.beginning] = _list_beginnings(ws)
    if ws[HEAD.beginning] == NO_MOVE and timeout >= 0:
        values[timeout] = 1
        ws[HEAD.beginning] = _list_beginnings(ws)
    elif ws[HEAD.chooses] and ws[HEAD.beginning] >= 0 and ws[HEAD.first_movers] > 1:
        ws[HEAD.beginning] = keep_stubborn_movers(ws)


@kernel({"w": 1}, {"w": 2}, {"w": 3}, {"w": 4})
def successors(ws: Words, key: Words, page: int, out: Words, w: int) -> int:
    """The successor function of `iocheck.search.model`."""
    flags = 0
    location = 0
    if ws[WS.automaton_locations]:
        location = automaton_location(ws, key)
        flags = ACCEPTING * is_accepting(ws, location)
    if page == ACCEPTANCE_PAGE:
        ws[FLAGS] = flags
        return 0
    skipped = 0
    if page == 0 or page != ws[WS.next_page] or not same_row(key, at(ws, ws[WS.key_at]), w):
        _enter(ws, key, w)
        skipped = page * ws[WS.page_steps]
    ws[WS.next_page] = 0
    ws[WS.misfit] = 0
    ws[HEAD.outgrown] = 0
    count = 0
    while ws[HEAD.beginning] >= 0 and count < ws[WS.page_steps]:
        successor = at(out, count * w)
        copy_row(successor, key, w)
        _begin_step(ws)
        is_taken = _take_step(ws)
        _end_step(ws, successor)
        if ws[HEAD.processes]:
            mover = _entry(ws, _mover(ws, ws[HEAD.beginning]))[ENTRY.process]
            successor[w - 1] = ws[HEAD.partner] << MOVER_BITS | mover
        if is_taken:
            _plan_next_step(ws)
        else:
            ws[HEAD.beginning] = FAILED
        if skipped:
            skipped -= 1
        else:
            count += 1
    flags |= ws[WS.state_flags] | (ws[HEAD.found] & ws[HEAD.wanted_flags])
    if ws[HEAD.beginning] == FAILED:
        ws[WS.misfit] = 0
        ws[FLAGS] = flags | (NARROW if ws[HEAD.outgrown] else ERROR)
        return 0
    if count == 0:
        if not call_generated(ws[HEAD.valid_end], ws, ws):
            flags |= DEADLOCK
        if ws[WS.automaton_locations] and ws[HEAD.stutters]:
            copy_row(out, key, w)
            _begin_step(ws)
            _end_step(ws, out)
            count = 1
    # Steps that the automaton does not follow make no keys, so no later layout need hold their values.
    if ws[WS.misfit] and ws[HEAD.weight]:
        ws[FLAGS] = flags | NARROW
        return 0
    if ws[HEAD.beginning] >= 0:
        ws[WS.next_page] = page + 1
        flags |= MORE
    if ws[WS.automaton_locations]:
        count = pair_with_automaton(ws, location, out, count, w)
    ws[FLAGS] = flags
    return count
