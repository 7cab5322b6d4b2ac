"""The successor function of a compiled system. It drives the generated code, and pairs the rules that need partners."""

from __future__ import annotations

from iocheck.codegen.scalar.automaton_kernels import automaton_location, is_accepting, pair_with_automaton
from iocheck.codegen.scalar.workspace import RULE, RULE_WORDS, SERIALS_PER_STEP, WS
from iocheck.keys.kernels import FIELD, FIELD_WORDS, unpack
from iocheck.native.intrinsics import address, at, call_generated, call_successors, mix, multiply_high, pick
from iocheck.native.jit import Words, helper, kernel
from iocheck.native.rows import copy_row, same_row
from iocheck.search.model import (
    ACCEPTANCE_PAGE,
    ACCEPTING,
    DEADLOCK,
    ERROR,
    FLAGS,
    MORE,
    NARROW,
    SEEN_BOTH,
    SEEN_FALSE,
    SEEN_TRUE,
)


@helper
def _unpack(ws: Words, key: Words, w: int) -> None:
    unpack(key, w, at(ws, ws[WS.unpack_at]), at(ws, ws[WS.key_at]), at(ws, ws[WS.values_at]))


@helper
def _fail(ws: Words, flags: int, w: int) -> int:
    """A step stopped half way, so the next call must unpack every field. One without bits is set here."""
    for slot in range(ws[WS.layout_at] - ws[WS.values_at]):
        ws[ws[WS.values_at] + slot] = ws[ws[WS.layout_at] + slot * FIELD_WORDS + FIELD.base]
    ws[WS.undo_count] = 0
    for c in range(w):
        ws[ws[WS.key_at] + c] = -1
    ws[FLAGS] = flags | ERROR
    return 0


@helper
def _entry(ws: Words, position: int) -> Words:
    return at(ws, ws[WS.rules_at] + RULE_WORDS * ws[ws[WS.ready_at] + position])


@helper
def _tally(ws: Words, entry: Words) -> None:
    ws[entry[RULE.tally]] += ws[WS.target_count] if ws[WS.automaton_locations] else 1


@helper
def _link_receivers(ws: Words) -> None:
    """Chain the ready receivers of each port, and give each ready sender the first of them."""
    links = at(ws, ws[WS.links_at])
    heads = at(ws, ws[WS.heads_at])
    for r in range(ws[WS.ready_count]):
        heads[_entry(ws, r)[RULE.port]] = -1
    for r in range(ws[WS.ready_count] - 1, -1, -1):
        entry = _entry(ws, r)
        links[r] = heads[entry[RULE.port]]
        heads[entry[RULE.port]] = pick(entry[RULE.message], links[r], r)
    ws[WS.next_sender] = 0
    ws[WS.next_receiver] = -1


@helper
def take_rendezvous(ws: Words, sender: Words, receiver: Words, successor: Words) -> bool:
    """Change a copy of the key. Returns whether that went without an error."""
    if (
        call_generated(sender[RULE.message], ws, successor) < 0
        or call_generated(receiver[RULE.fire], ws, successor) < 0
        or call_generated(sender[RULE.fire], ws, successor) < 0
    ):
        return False
    undo = at(ws, ws[WS.undo_at])
    for u in range(ws[WS.undo_count] - 1, -1, -1):
        ws[ws[WS.values_at] + undo[2 * u]] = undo[2 * u + 1]
    ws[WS.undo_count] = 0
    return True


@helper
def _rendezvous(ws: Words, key: Words, skip: int, out: Words, count: int, w: int) -> int:
    """Append the next rendezvous but `skip`. Returns the count, one too high if the page is full."""
    links = at(ws, ws[WS.links_at])
    heads = at(ws, ws[WS.heads_at])
    r = ws[WS.next_receiver]
    for s in range(ws[WS.next_sender], ws[WS.ready_count]):
        sender = _entry(ws, s)
        if r < 0:
            r = pick(sender[RULE.message], heads[sender[RULE.port]], -1)
        while r >= 0:
            receiver = _entry(ws, r)
            skip -= receiver[RULE.process] != sender[RULE.process]
            if skip < 0 and receiver[RULE.process] != sender[RULE.process]:
                if count == ws[WS.page_steps]:
                    ws[WS.next_sender] = s
                    ws[WS.next_receiver] = r
                    return count + 1
                successor = at(out, count * w)
                copy_row(successor, key, w)
                if not take_rendezvous(ws, sender, receiver, successor):
                    return -1
                _tally(ws, sender)
                _tally(ws, receiver)
                count += 1
            r = links[r]
    return count


@helper
def _combinations(ws: Words, key: Words, skip: int, out: Words, w: int) -> int:
    """The steps in lockstep after the first `skip`, counted as `_rendezvous` does."""
    ready = ws[WS.ready_count]
    movers = 0
    for i in range(ready):
        movers += i == 0 or _entry(ws, i)[RULE.process] != _entry(ws, i - 1)[RULE.process]
    if movers < ws[WS.lockstep]:
        return 0
    for count in range(ws[WS.page_steps]):
        successor = at(out, count * w)
        copy_row(successor, key, w)
        ws[WS.serial] = (ws[WS.serial] | (SERIALS_PER_STEP - 1)) + 1
        # The step's number, in mixed radix, picks a rule for each process.
        digits = skip + count
        first = 0
        is_last = True
        while first < ready:
            end = first + 1
            while end < ready and _entry(ws, end)[RULE.process] == _entry(ws, first)[RULE.process]:
                end += 1
            choice = first + digits % (end - first)
            digits //= end - first
            is_last &= choice == end - 1
            ws[WS.serial] += 1
            if call_generated(_entry(ws, choice)[RULE.fire], ws, successor) < 0:
                return -1
            _tally(ws, _entry(ws, choice))
            first = end
        if is_last:
            return count + 1
    return ws[WS.page_steps] + 1


@kernel({"w": 1}, {"w": 2})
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
    goes_on = page != 0 and page == ws[WS.next_page] and same_row(key, at(ws, ws[WS.key_at]), w)
    first = page * ws[WS.page_steps]
    # The steps on this page, and those of single processes on all.
    count = 0
    alone = 0
    ws[WS.misfit] = 0
    ws[WS.next_page] = 0
    if goes_on:
        flags = ws[WS.state_flags]
    else:
        _unpack(ws, key, w)
        if ws[WS.checks]:
            broken = call_generated(ws[WS.checks], ws, out)
            if broken < 0:
                return _fail(ws, flags, w)
            flags |= broken
        ws[WS.ready_count] = 0
        ws[WS.target_count] = 0
        ws[WS.steps_met] = 0
        ws[WS.first_step] = first
        end = call_generated(ws[WS.steps], ws, out)
        if end < 0:
            return _fail(ws, flags, w)
        alone = max(((end - address(out)) >> 3) // w, ws[WS.steps_met])
        count = min(max(alone - first, 0), ws[WS.page_steps])
    if alone > first + ws[WS.page_steps]:
        flags |= MORE
    elif ws[WS.ready_count]:
        if ws[WS.lockstep]:
            count = _combinations(ws, key, first, out, w)
        elif goes_on:
            count = _rendezvous(ws, key, 0, out, 0, w)
        else:
            _link_receivers(ws)
            count = _rendezvous(ws, key, max(first - alone, 0), out, count, w)
        if count < 0:
            return _fail(ws, flags, w)
        if count > ws[WS.page_steps]:
            ws[WS.next_page] = page + 1
            ws[WS.state_flags] = flags
            count -= 1
            flags |= MORE
    # Steps that the automaton does not follow make no keys, so no later layout need hold their values.
    if ws[WS.misfit] and (ws[WS.target_count] or not ws[WS.automaton_locations]):
        ws[FLAGS] = flags | NARROW
        return 0
    if count == 0:
        flags |= DEADLOCK
    if ws[WS.automaton_locations]:
        if count == 0:
            copy_row(out, key, w)
        count = pair_with_automaton(ws, location, out, max(count, 1), w)
    ws[FLAGS] = flags
    return count


@kernel({"w": 1})
def observe(ws: Words, keys: Words, n: int, w: int, functions: Words, count: int, seen: Words) -> int:
    """Add to `seen` the values of some propositions. One that cannot be computed counts as having both."""
    for i in range(n):
        _unpack(ws, at(keys, i * w), w)
        for number in range(count):
            value = call_generated(functions[number], ws, ws)
            seen[number] |= SEEN_BOTH if value < 0 else SEEN_TRUE if value else SEEN_FALSE
    return 0


@kernel()
def walk(function: int, ws: Words, path: Words, n: int, w: int, page: Words, seed: int) -> int:
    """Fill `path` after its first key by a random walk, which starts over from a key seen when it is stuck."""
    here = 0
    for i in range(1, n):
        chance = mix(seed + i)
        count = call_successors(function, ws, at(path, here * w), 0, page, w)
        if count:
            copy_row(at(path, i * w), at(page, multiply_high(chance, count) * w), w)
        else:
            copy_row(at(path, i * w), path, w)
        here = i if count and chance & 1023 else multiply_high(mix(chance), i + 1)
    return 0
