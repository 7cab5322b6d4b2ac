"""The part function of a system of processes. A part is one process alone, or the rendezvous of one with another."""

from __future__ import annotations

from iocheck.codegen.general.kernels import first_beginning, successors
from iocheck.codegen.general.workspace import (
    ENTRY,
    ENTRY_WORDS,
    HEAD,
    NO_MOVE,
    PARTNER_BITS,
    READY,
    READY_WORDS,
)
from iocheck.codegen.parts import CHECKS, FIRST_OWN, IRREGULAR, NOTES
from iocheck.codegen.scalar.part_kernels import note, watch_steps
from iocheck.codegen.scalar.workspace import WS
from iocheck.keys.kernels import unpack
from iocheck.native.intrinsics import at, call_generated, words_at
from iocheck.native.jit import Words, helper, kernel
from iocheck.native.rows import copy_row
from iocheck.search.model import ASSERTION, ERROR, FLAGS, MORE, NARROW


def part_number(rule: int, partner: int = -1) -> int:
    """A process is given by the number of one of its rules."""
    return FIRST_OWN + ((partner + 1) << PARTNER_BITS | rule)


@helper
def _entry(ws: Words, rule: int) -> Words:
    return at(ws, ws[WS.rules_at] + ENTRY_WORDS * rule)


@helper
def _offer_bit(ready: Words) -> int:
    return 1 << ((ready[READY.address] + (ready[READY.address] >> 32)) & 63)


@helper
def _note_offers(ws: Words) -> None:
    notes = words_at(ws[WS.notes])
    for number in range(ws[HEAD.mover_count]):
        ready = at(ws, ws[HEAD.movers_at] + READY_WORDS * number)
        if _entry(ws, ready[READY.entry])[ENTRY.message]:
            notes[NOTES.sends] |= _offer_bit(ready)
    for number in range(ws[HEAD.receiver_count]):
        notes[NOTES.receives] |= _offer_bit(at(ws, ws[HEAD.receivers_at] + READY_WORDS * number))


@helper
def _keep_senders(ws: Words) -> int:
    movers = at(ws, ws[HEAD.movers_at])
    kept = 0
    for number in range(ws[HEAD.mover_count]):
        ready = at(movers, READY_WORDS * number)
        if _entry(ws, ready[READY.entry])[ENTRY.message]:
            copy_row(at(movers, READY_WORDS * kept), ready, READY_WORDS)
            kept += 1
    return kept


@helper
def _list_ready(ws: Words, rule: int, partner: int) -> bool:
    """List the part's rules as if they were all of the state's. Returns whether that went without an error."""
    ws[HEAD.mover_count] = 0
    ws[HEAD.receiver_count] = 0
    if call_generated(_entry(ws, rule)[ENTRY.list_rules], ws, ws) < 0:
        return False
    if partner < 0:
        _note_offers(ws)
        ws[HEAD.first_movers] = ws[HEAD.mover_count]
        ws[HEAD.first_receivers] = 0
        return True
    ws[HEAD.first_movers] = _keep_senders(ws)
    ws[HEAD.mover_count] = ws[HEAD.first_movers]
    ws[HEAD.receiver_count] = 0
    if call_generated(_entry(ws, partner)[ENTRY.list_rules], ws, ws) < 0:
        return False
    ws[HEAD.first_receivers] = ws[HEAD.receiver_count]
    return True


@helper
def _take_steps(ws: Words, key: Words, out: Words, w: int) -> int:
    """The successor function takes them, as the next page of a state that it has begun, and without the automaton."""
    if ws[HEAD.mark] >= 0:
        note(ws, ws[HEAD.mark])
    ws[WS.state_flags] = 0
    ws[HEAD.fixed_choices] = 0
    ws[HEAD.weight] = 1
    ws[WS.next_page] = 1
    locations = ws[WS.automaton_locations]
    ws[WS.automaton_locations] = 0
    count = successors(ws, key, 1, out, w)
    ws[WS.automaton_locations] = locations
    return IRREGULAR if ws[FLAGS] & (ASSERTION | ERROR | NARROW | MORE) else count


@kernel()
def part_successors(ws: Words, key: Words, part: int, out: Words, w: int) -> int:
    """The part function of `codegen.parts`."""
    values = at(ws, ws[WS.values_at])
    unpack(key, w, at(ws, ws[WS.unpack_at]), at(ws, ws[WS.key_at]), values)
    if ws[HEAD.timeout] >= 0:
        values[ws[HEAD.timeout]] = 0
    ws[HEAD.found] = 0
    if part == CHECKS:
        return IRREGULAR if call_generated(ws[WS.checks], ws, ws) else 0
    if part < FIRST_OWN:
        ws[WS.target_count] = 0
        return IRREGULAR if call_generated(ws[HEAD.watch], ws, ws) < 0 else watch_steps(ws, key, part, out, w)
    rules = part - FIRST_OWN
    if not _list_ready(ws, rules & ((1 << PARTNER_BITS) - 1), (rules >> PARTNER_BITS) - 1):
        return IRREGULAR
    ws[HEAD.beginning] = first_beginning(ws, 0)
    return 0 if ws[HEAD.beginning] == NO_MOVE else _take_steps(ws, key, out, w)
