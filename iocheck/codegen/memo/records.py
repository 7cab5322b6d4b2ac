"""The words of a memo. Places in it are offsets from its start, but those that are called addresses."""

from typing import NamedTuple

from iocheck.native.records import offsets

# The keys that are matched at once, and the words of a bitmap of them.
BLOCK = 512
BITMAP_WORDS = BLOCK // 64
# With so many matches in the last block, a part has several keys looked up at once.
MANY_MATCHES = 4
# A tag is the first level whose steps are not skipped.
LEVELS = 64
# The bitmaps before those of the matches.
REGULAR, MOVING, LEFT, CHOSEN, KEPT, SENDING, FIRST_MATCH = range(7)

# Rough nanoseconds: to make a leaf, and for each slot and word of it; to find one, and to test a quarter of a block's
# keys against it; and to pass a part in a block.
LEAF_COST = 300
NOTE_COST = 10
MATCH_COST = 70
COLUMN_COST = 4
PART_COST = 8
# A memo that rests is credited with one of so many nanoseconds. So trying it again and again costs little.
RESTING_SHARE = 32


class Memo(NamedTuple):
    """The areas from `entries` on lie in this order."""

    # One thread at a time uses it.
    is_taken: int = 0
    # The nanoseconds that it has saved lately. In debt, it rests.
    credit: int = 0
    most_credit: int = 0
    # What a state takes without it, and each of its successors.
    state_cost: int = 0
    successor_cost: int = 0

    function: int = 0
    tally_count: int = 0
    first_mover: int = 0
    entry_count: int = 0
    most_matches: int = 0
    # Within `workspace`.
    tallies: int = 0
    layout: int = 0

    # The end of the leaves so far, the start of the nodes, which grow towards them, and the end of this block's matches.
    used: int = 0
    nodes: int = 0
    match_count: int = 0

    # An `Entry` for each part: both of the automaton, the tests and the movers.
    entries: int = 0
    # For the part function.
    workspace: int = 0
    notes: int = 0
    page: int = 0
    # Rows of scratch space: two that are 0 between uses, and the bits that vary in this block.
    masks: int = 0
    change: int = 0
    varying: int = 0
    # For each level two rows: the bits that its parts and all before touch in this block, and those that they change.
    footprints: int = 0
    # For each word of a bitmap, a key that is being looked up, and then for each its node or its leaf.
    walks: int = 0
    # The `Quarter`s that the keys are being tested in.
    quarters: int = 0
    # The leaf of each match.
    matches: int = 0
    # The block's tags, room for one word of all its keys, and each quarter of each word that varies.
    tags: int = 0
    words: int = 0
    columns: int = 0
    bitmaps: int = 0
    # The leaf of an automaton that is always ready and stays as it is, and then all that is remembered.
    standstill: int = 0
    heap: int = 0
    end: int = 0


class Entry(NamedTuple):
    """`sender` and `receiver` are entries, `root` is as a `Node`'s child, and `latest` is a leaf. Any of them may be 0."""

    number: int
    level: int
    sender: int
    receiver: int
    root: int = 0
    latest: int = 0
    # In this block: the bounds of its matches, and the offers of them all.
    first_match: int = 0
    match_end: int = 0
    sends: int = 0
    receives: int = 0


class Leaf(NamedTuple):
    """What a part does to the keys that meet some conditions. `step_count` may be `IRREGULAR`.

    The `Condition`s follow, up to `tallies`. From there come pairs of a tally and what is added to it, up to `steps`. A
    step is a count, and so many pairs of a word and the bits of it that flip.
    """

    step_count: int
    # Whether a step changes the key.
    moves: int
    sends: int
    receives: int
    tallies: int
    steps: int


class Condition(NamedTuple):
    word: int
    mask: int
    value: int


class Quarter(NamedTuple):
    """A condition on sixteen bits. `column` is the address of those of the block's keys."""

    column: int
    mask: int
    value: int


class Node(NamedTuple):
    """It is made of 32-bit integers, and its place counts in those, since a tree is mostly out of the cache.

    A child follows for each value of some bits of the key: a node, or the negative of a leaf. For a value that no leaf
    has, that is any of the leaves below. The bits are the `depth`-th that the part touched.
    """

    # From the top: the word, and the shift and the mask of the bits.
    bits: int
    depth: int


MEMO = offsets(Memo)
ENTRY = offsets(Entry)
ENTRY_WORDS = len(ENTRY)
LEAF = offsets(Leaf)
LEAF_WORDS = len(LEAF)
CONDITION = offsets(Condition)
CONDITION_WORDS = len(CONDITION)
QUARTER = offsets(Quarter)
QUARTER_WORDS = len(QUARTER)
NODE = offsets(Node)
NODE_INTS = len(NODE)
