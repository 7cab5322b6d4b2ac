"""Finding and making the leaf of a part for a key.

The slot that a part touches next depends only on those that it has touched, so its leaves form a decision tree. That
keeps only the nodes that branch. It is a mere hint, since a leaf is used only for keys that meet its conditions.
"""

from __future__ import annotations

from iocheck.codegen.memo.records import (
    CONDITION,
    CONDITION_WORDS,
    ENTRY,
    ENTRY_WORDS,
    LEAF,
    LEAF_COST,
    LEAF_WORDS,
    MEMO,
    NODE,
    NODE_INTS,
    NOTE_COST,
)
from iocheck.codegen.parts import NOTES, NOTES_WORDS
from iocheck.keys.kernels import FIELD, FIELD_WORDS
from iocheck.native.intrinsics import (
    address,
    at,
    bit_length,
    call_successors,
    ints_at,
    pick,
    read_ahead,
    trailing_zeros,
    words_at,
)
from iocheck.native.jit import Ints, Words, helper, kernel

# A wider field takes several nodes.
_NODE_BITS = 4
_MASK = (1 << _NODE_BITS) - 1
_WORD_AT = _NODE_BITS + 6
_MOST_NODE_WORDS = (NODE_INTS + (1 << _NODE_BITS)) // 2
_NODES_PER_FIELD = 64 // _NODE_BITS
# The cache lines of a usual leaf.
_LEAF_LINES = 4


@helper
def meets(memo: Words, leaf: int, key: Words) -> bool:
    differences = 0
    for place in range(leaf + LEAF_WORDS, memo[leaf + LEAF.tallies], CONDITION_WORDS):
        word = key[memo[place + CONDITION.word]]
        differences |= (word & memo[place + CONDITION.mask]) ^ memo[place + CONDITION.value]
    return differences == 0


@helper
def _ints(memo: Words) -> Ints:
    return ints_at(address(memo))


@helper
def _root_at(entry: int) -> int:
    """Its place, as for a node's child. That is the low half of its word."""
    return 2 * (entry + ENTRY.root)


@helper
def _child_at(memo: Words, node: int, key: Words) -> int:
    bits = _ints(memo)[node + NODE.bits]
    return node + NODE_INTS + (key[bits >> _WORD_AT] >> (bits >> _NODE_BITS & 63) & bits & _MASK)


@helper
def nearest_leaf(memo: Words, entry: int, key: Words) -> int:
    """The key's own if there is one, and otherwise one that agrees with it the longest. 0 in an empty tree."""
    node = _ints(memo)[_root_at(entry)] + 0
    while node > 0:
        node = _ints(memo)[_child_at(memo, node, key)]
    return -node


@helper
def find_nearest_leaves(memo: Words, entry: int, keys: Words, count: int, leaves: Words) -> None:
    """Of the keys at these addresses. The walks take turns, so that each waits for memory while the others do."""
    root = _ints(memo)[_root_at(entry)] + 0
    for walk in range(count):
        leaves[walk] = root
    deepest = root
    while deepest > 0:
        deepest = 0
        for walk in range(count):
            node = leaves[walk]
            child = _ints(memo)[_child_at(memo, pick(node > 0, node, root), words_at(keys[walk]))]
            node = leaves[walk] = pick(node > 0, child, node)
            deepest = max(deepest, node)
    for walk in range(count):
        leaf = leaves[walk] = -leaves[walk]
        for line in range(_LEAF_LINES):
            read_ahead(at(memo, leaf + 8 * line))


@helper
def _field(memo: Words, number: int) -> Words:
    """That of the slot that was noted at that place."""
    slot = memo[memo[MEMO.notes] + NOTES_WORDS + 2 * number + 1]
    return at(memo, memo[MEMO.layout] + FIELD_WORDS * slot)


@helper
def _take_notes(memo: Words) -> int:
    """Returns how many slots are listed. The notes can begin anew."""
    notes = at(memo, memo[MEMO.notes])
    noted = notes[NOTES.noted]
    for number in range(noted):
        notes[NOTES_WORDS + 2 * notes[NOTES_WORDS + 2 * number + 1]] = 0
    notes[NOTES.noted] = 0
    return noted


@helper
def _write_conditions(memo: Words, place: int, noted: int, key: Words, w: int) -> int:
    masks = at(memo, memo[MEMO.masks])
    for number in range(noted):
        field = _field(memo, number)
        masks[field[FIELD.word]] |= ~field[FIELD.keep]
    for word in range(w):
        memo[place + CONDITION.word] = word
        memo[place + CONDITION.mask] = masks[word]
        memo[place + CONDITION.value] = masks[word] & key[word]
        place += CONDITION_WORDS * (masks[word] != 0)
        masks[word] = 0
    return place


@helper
def _write_tallies(memo: Words, place: int) -> int:
    tallies = at(memo, memo[MEMO.tallies])
    for number in range(memo[MEMO.tally_count]):
        if tallies[number]:
            memo[place] = number
            memo[place + 1] = tallies[number]
            tallies[number] = 0
            place += 2
    return place


@helper
def _write_steps(memo: Words, leaf: int, key: Words, w: int) -> int:
    place = memo[leaf + LEAF.steps]
    memo[leaf + LEAF.moves] = 0
    for step in range(memo[leaf + LEAF.step_count]):
        successor = at(memo, memo[MEMO.page] + step * w)
        pairs = 0
        for word in range(w):
            memo[place + 2 * pairs + 1] = word
            memo[place + 2 * pairs + 2] = successor[word] ^ key[word]
            pairs += successor[word] != key[word]
        memo[place] = pairs
        memo[leaf + LEAF.moves] |= pairs
        place += 1 + 2 * pairs
    return place


@helper
def _value_in(memo: Words, leaf: int, word: int) -> int:
    """The bits that the leaf wants of a word."""
    for place in range(leaf + LEAF_WORDS, memo[leaf + LEAF.tallies], CONDITION_WORDS):
        if memo[place + CONDITION.word] == word:
            return memo[place + CONDITION.value]
    return 0


@helper
def _branch(memo: Words, link: int, leaf: int, other: int, number: int, difference: int, key: Words) -> None:
    """Put the leaf in the tree at `link`. It parts from `other` in these bits of the slot noted at `number`."""
    field = _field(memo, number)
    stretch = (trailing_zeros(difference) - field[FIELD.shift]) // _NODE_BITS
    depth = number * _NODES_PER_FIELD + stretch
    ints = _ints(memo)
    while ints[link] > 0 and ints[ints[link] + NODE.depth] < depth:
        link = _child_at(memo, ints[link], key)
    node = ints[link] + 0
    if node <= 0 or ints[node + NODE.depth] != depth:
        below = node
        shift = field[FIELD.shift] + stretch * _NODE_BITS
        mask = (1 << min(_NODE_BITS, bit_length(field[FIELD.mask]) - stretch * _NODE_BITS)) - 1
        memo[MEMO.nodes] -= (NODE_INTS + mask + 1) >> 1
        node = 2 * memo[MEMO.nodes]
        ints[node + NODE.bits] = field[FIELD.word] << _WORD_AT | shift << _NODE_BITS | mask
        ints[node + NODE.depth] = depth
        for child in range(mask + 1):
            ints[node + NODE_INTS + child] = -leaf
        ints[node + NODE_INTS + ((_value_in(memo, other, field[FIELD.word]) >> shift) & mask)] = below
        ints[link] = node
    ints[_child_at(memo, node, key)] = -leaf


@helper
def _insert(memo: Words, entry: int, leaf: int, noted: int, key: Words) -> None:
    other = nearest_leaf(memo, entry, key)
    if not other:
        _ints(memo)[_root_at(entry)] = -leaf
        return
    for number in range(noted):
        field = _field(memo, number)
        word = field[FIELD.word]
        difference = (key[word] ^ _value_in(memo, other, word)) & ~field[FIELD.keep]
        if difference:
            _branch(memo, _root_at(entry), leaf, other, number, difference, key)
            return


@kernel()
def make_leaf(memo: Words, entry: int, key: Words, w: int) -> int:
    """Call the part function, and remember what it did. Returns 0 if the memo is full."""
    notes = at(memo, memo[MEMO.notes])
    notes[NOTES.sends] = 0
    notes[NOTES.receives] = 0
    workspace = at(memo, memo[MEMO.workspace])
    page = at(memo, memo[MEMO.page])
    count = call_successors(memo[MEMO.function], workspace, key, memo[entry + ENTRY.number], page, w)
    memo[MEMO.credit] -= LEAF_COST + NOTE_COST * (notes[NOTES.noted] + w)
    noted = _take_notes(memo)
    leaf = memo[MEMO.used]
    most_words = (CONDITION_WORDS + 2 * max(count, 0)) * (w + 1) + 2 * memo[MEMO.tally_count]
    if leaf + LEAF_WORDS + most_words + _MOST_NODE_WORDS > memo[MEMO.nodes]:
        return 0
    memo[leaf + LEAF.step_count] = count
    memo[leaf + LEAF.sends] = notes[NOTES.sends]
    memo[leaf + LEAF.receives] = notes[NOTES.receives]
    memo[leaf + LEAF.tallies] = _write_conditions(memo, leaf + LEAF_WORDS, noted, key, w)
    memo[leaf + LEAF.steps] = _write_tallies(memo, memo[leaf + LEAF.tallies])
    memo[MEMO.used] = _write_steps(memo, leaf, key, w)
    _insert(memo, entry, leaf, noted, key)
    return leaf


@helper
def forget_leaves(memo: Words) -> None:
    for entry in range(memo[MEMO.entries], memo[MEMO.workspace], ENTRY_WORDS):
        memo[entry + ENTRY.root] = 0
        memo[entry + ENTRY.latest] = 0
    for number in range(memo[MEMO.tally_count]):
        memo[memo[MEMO.tallies] + number] = 0
    memo[MEMO.used] = memo[MEMO.heap]
    memo[MEMO.nodes] = memo[MEMO.end]
