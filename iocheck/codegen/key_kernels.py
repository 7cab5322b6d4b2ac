"""The successor function of a compiled DVE model, and kernels on the fields of keys."""

from __future__ import annotations

from iocheck.codegen.workspace import (
    AUTOMATON_AT,
    BASE,
    CHANNEL,
    CHECKS,
    CYCLES_ONLY,
    FIRE,
    HEADS_AT,
    KEEP,
    KEY_AT,
    LAYOUT_AT,
    LAYOUT_ENTRY,
    LINKS_AT,
    MASK,
    MESSAGE,
    MISFIT,
    NEXT_PAGE,
    NEXT_RECEIVER,
    NEXT_SENDER,
    PAGE_STEPS,
    PROCESS,
    PROPERTY_STATES,
    READY_AT,
    READY_COUNT,
    SERIAL,
    SERIALS_PER_STEP,
    SHIFT,
    STATE_FLAGS,
    STEPS,
    SYNCHRONOUS,
    TALLY,
    TARGET_COUNT,
    TARGETS_AT,
    TRANSITION_ENTRY,
    TRANSITIONS_AT,
    UNDO_AT,
    UNDO_COUNT,
    UNPACK_AT,
    VALUES_AT,
    WORD,
)
from iocheck.native.intrinsics import (
    address,
    at,
    call_generated,
    call_successors,
    copy_row,
    mix,
    multiply_high,
    pick,
    same_row,
)
from iocheck.native.jit import Words, helper, kernel
from iocheck.search.model import (
    ACCEPTING,
    DEADLOCK,
    ERROR,
    FLAGS,
    LABELS,
    MORE,
    NARROW,
    SEEN_BOTH,
    SEEN_FALSE,
    SEEN_TRUE,
)

# An entry of the unpack table.
SLOT, FIELD_SHIFT, FIELD_MASK, FIELD_OFFSET, TYPE_MASK, TYPE_LOW = range(6)
UNPACK_ENTRY = 6
# So many keys stay in the nearest cache, while one field after another is looked at.
_STRETCH = 256


@helper
def _unpack(ws: Words, key: Words, w: int) -> None:
    """Bring the unpacked values up to date. Sorted neighbours differ only in their last fields."""
    values, known, starts = at(ws, ws[VALUES_AT]), at(ws, ws[KEY_AT]), at(ws, ws[UNPACK_AT])
    for c in range(w):
        word = key[c]
        changed = word ^ known[c]
        known[c] = word
        # A word's fields are listed from the lowest up, and then a stop entry with shift 63.
        field = at(starts, starts[c])
        while (changed >> field[FIELD_SHIFT]) != 0 and field[FIELD_SHIFT] != 63:
            code = (word >> field[FIELD_SHIFT]) & field[FIELD_MASK]
            values[field[SLOT]] = ((code + field[FIELD_OFFSET]) & field[TYPE_MASK]) + field[TYPE_LOW]
            field = at(field, UNPACK_ENTRY)


@helper
def _fail(ws: Words, flags: int, w: int) -> int:
    """A step stopped half way, so the next call must unpack every field. One without bits is set here."""
    for slot in range(ws[LAYOUT_AT] - ws[VALUES_AT]):
        ws[ws[VALUES_AT] + slot] = ws[ws[LAYOUT_AT] + slot * LAYOUT_ENTRY + BASE]
    ws[UNDO_COUNT] = 0
    for c in range(w):
        ws[ws[KEY_AT] + c] = -1
    ws[FLAGS] = flags | ERROR
    return 0


@helper
def _entry(ws: Words, position: int) -> Words:
    return at(ws, ws[TRANSITIONS_AT] + TRANSITION_ENTRY * ws[ws[READY_AT] + position])


@helper
def _tally(ws: Words, entry: Words) -> None:
    ws[entry[TALLY]] += ws[TARGET_COUNT] if ws[PROPERTY_STATES] else 1


@helper
def _link_receivers(ws: Words) -> None:
    """Chain the ready receivers of each channel, and give each ready sender the first of them."""
    links, heads = at(ws, ws[LINKS_AT]), at(ws, ws[HEADS_AT])
    for r in range(ws[READY_COUNT]):
        heads[_entry(ws, r)[CHANNEL]] = -1
    for r in range(ws[READY_COUNT] - 1, -1, -1):
        entry = _entry(ws, r)
        links[r] = heads[entry[CHANNEL]]
        heads[entry[CHANNEL]] = pick(entry[MESSAGE], links[r], r)
    ws[NEXT_SENDER], ws[NEXT_RECEIVER] = 0, -1


@helper
def take_rendezvous(ws: Words, sender: Words, receiver: Words, successor: Words) -> bool:
    """Change a copy of the key. Returns whether that went without an error."""
    if (
        call_generated(sender[MESSAGE], ws, successor) < 0
        or call_generated(receiver[FIRE], ws, successor) < 0
        or call_generated(sender[FIRE], ws, successor) < 0
    ):
        return False
    undo = at(ws, ws[UNDO_AT])
    for u in range(ws[UNDO_COUNT] - 1, -1, -1):
        ws[ws[VALUES_AT] + undo[2 * u]] = undo[2 * u + 1]
    ws[UNDO_COUNT] = 0
    return True


@helper
def _rendezvous(ws: Words, key: Words, skip: int, out: Words, count: int, w: int) -> int:
    """Append the next rendezvous but `skip`. Returns the count, one too high if the page is full."""
    links, heads, r = at(ws, ws[LINKS_AT]), at(ws, ws[HEADS_AT]), ws[NEXT_RECEIVER]
    for s in range(ws[NEXT_SENDER], ws[READY_COUNT]):
        sender = _entry(ws, s)
        if r < 0:
            r = pick(sender[MESSAGE], heads[sender[CHANNEL]], -1)
        while r >= 0:
            receiver = _entry(ws, r)
            skip -= receiver[PROCESS] != sender[PROCESS]
            if skip < 0 and receiver[PROCESS] != sender[PROCESS]:
                if count == ws[PAGE_STEPS]:
                    ws[NEXT_SENDER], ws[NEXT_RECEIVER] = s, r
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
    """The steps of a synchronous system after the first `skip`, counted as `_rendezvous` does."""
    ready, movers = ws[READY_COUNT], 0
    for i in range(ready):
        movers += i == 0 or _entry(ws, i)[PROCESS] != _entry(ws, i - 1)[PROCESS]
    if movers < ws[SYNCHRONOUS]:
        return 0
    for count in range(ws[PAGE_STEPS]):
        successor = at(out, count * w)
        copy_row(successor, key, w)
        ws[SERIAL] = (ws[SERIAL] | (SERIALS_PER_STEP - 1)) + 1
        # The step's number, in mixed radix, picks a transition for each process.
        digits, first, is_last = skip + count, 0, True
        while first < ready:
            end = first + 1
            while end < ready and _entry(ws, end)[PROCESS] == _entry(ws, first)[PROCESS]:
                end += 1
            choice = first + digits % (end - first)
            digits //= end - first
            is_last &= choice == end - 1
            ws[SERIAL] += 1
            if call_generated(_entry(ws, choice)[FIRE], ws, successor) < 0:
                return -1
            _tally(ws, _entry(ws, choice))
            first = end
        if is_last:
            return count + 1
    return ws[PAGE_STEPS] + 1


@helper
def _pair_with_property(ws: Words, state: int, out: Words, count: int, w: int) -> int:
    """Repeat the system's successors for each ready transition of the property, whose slot is 0."""
    targets, kept = at(ws, ws[TARGETS_AT]), 0
    components = at(ws, ws[AUTOMATON_AT] + ws[PROPERTY_STATES])
    for t in range(ws[TARGET_COUNT]):
        targets[kept] = targets[t]
        stays = (components[state] != 0) & (components[targets[t]] == components[state])
        kept += stays | (ws[CYCLES_ONLY] == 0)
    ws[TARGET_COUNT], field = kept, at(ws, ws[LAYOUT_AT])
    for t in range(kept):
        for i in range(count):
            successor = at(out, (t * count + i) * w)
            copy_row(successor, at(out, i * w), w)
            successor[0] = (successor[0] & field[KEEP]) | (targets[t] << field[SHIFT])
    return kept * count


@kernel({"w": 1}, {"w": 2})
def successors(ws: Words, key: Words, page: int, out: Words, w: int) -> int:
    """The successor function of `iocheck.search.model`."""
    flags, state = 0, 0
    if ws[PROPERTY_STATES]:
        state = (key[0] >> ws[ws[LAYOUT_AT] + SHIFT]) & ws[ws[LAYOUT_AT] + MASK]
        flags = ACCEPTING * ws[ws[AUTOMATON_AT] + state]
    if page == LABELS:
        ws[FLAGS] = flags
        return 0
    goes_on = page != 0 and page == ws[NEXT_PAGE] and same_row(key, at(ws, ws[KEY_AT]), w)
    count = ws[MISFIT] = ws[NEXT_PAGE] = 0
    if goes_on:
        flags = ws[STATE_FLAGS]
    else:
        _unpack(ws, key, w)
        if ws[CHECKS]:
            broken = call_generated(ws[CHECKS], ws, out)
            if broken < 0:
                return _fail(ws, flags, w)
            flags |= broken
        ws[READY_COUNT] = ws[TARGET_COUNT] = 0
        end = call_generated(ws[STEPS], ws, out)
        if end < 0:
            return _fail(ws, flags, w)
        count = ((end - address(out)) >> 3) // w
    if ws[READY_COUNT]:
        if ws[SYNCHRONOUS]:
            count = _combinations(ws, key, page * ws[PAGE_STEPS], out, w)
        else:
            skip = 0
            if not goes_on:
                _link_receivers(ws)
                skip = page * ws[PAGE_STEPS] - count if page else 0
            count = _rendezvous(ws, key, skip, out, 0 if page else count, w)
        if count < 0:
            return _fail(ws, flags, w)
        if count > ws[PAGE_STEPS]:
            ws[NEXT_PAGE], ws[STATE_FLAGS] = page + 1, flags
            count, flags = count - 1, flags | MORE
    # Steps that the property does not follow make no keys, so no later layout need hold their values.
    if ws[MISFIT] and (ws[TARGET_COUNT] or not ws[PROPERTY_STATES]):
        ws[FLAGS] = flags | NARROW
        return 0
    if count == 0:
        flags |= DEADLOCK
    if ws[PROPERTY_STATES]:
        if count == 0:
            copy_row(out, key, w)
        count = _pair_with_property(ws, state, out, max(count, 1), w)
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


@helper
def _code(key: Words, field: Words) -> int:
    return (key[field[WORD]] >> field[SHIFT]) & field[MASK]


@kernel()
def recode(
    keys: Words, n: int, w: int, moves: Words, count: int, out: Words, v: int, columns: Words, rows: int
) -> int:
    """Turn keys of `w` words into keys of `v` words, by the moves of `Layout.recoded`.

    They pass through `columns`, which holds `w + v` columns of `rows` words, since there the moves vectorise.
    """
    old, new = columns, at(columns, w * rows)
    for stretch in range((n + rows - 1) // rows):
        start, size = stretch * rows, min(rows, n - stretch * rows)
        for c in range(w):
            for i in range(size):
                old[c * rows + i] = keys[(start + i) * w + c]
        for i in range(v * rows):
            new[i] = 0
        for number in range(count):
            move = at(moves, 7 * number)
            source, target = at(old, move[0] * rows), at(new, move[1] * rows)
            shift, new_shift, mask, offset, type_mask = move[2], move[3], move[4], move[5], move[6]
            for i in range(size):
                target[i] |= ((((source[i] >> shift) & mask) + offset) & type_mask) << new_shift
        for c in range(v):
            for i in range(size):
                out[(start + i) * v + c] = new[c * rows + i]
    return 0


@kernel()
def survey(
    keys: Words, n: int, w: int, layout: Words, slots: int, lows: Words, highs: Words, varying: Words
) -> int:
    """Extend each slot's range of codes by those in the keys. `varying` is `w` words of scratch space."""
    for start in range(0, n, _STRETCH):
        stretch, size = at(keys, start * w), min(_STRETCH, n - start)
        for c in range(w):
            bits = 0
            for i in range(size):
                bits |= stretch[i * w + c] ^ stretch[c]
            varying[c] = bits
        for slot in range(slots):
            field = at(layout, slot * LAYOUT_ENTRY)
            low, high, first, free = lows[slot], highs[slot], _code(stretch, field), _code(varying, field)
            # Mostly the bits that vary among sorted neighbours cannot take a field beyond its range.
            if first & ~free < low or first | free > high:
                for i in range(size if free else 1):
                    code = _code(at(stretch, i * w), field)
                    low, high = min(low, code), max(high, code)
            # Such a field can lose no bit, so it is not looked at again.
            if 2 * (high - low) >= field[MASK]:
                low, high = 0, field[MASK]
            lows[slot], highs[slot] = low, high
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
