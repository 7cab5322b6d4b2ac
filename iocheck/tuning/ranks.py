"""Spreading the states over ranks, and sending them."""

KIB = 1 << 10

# The placement is judged at so many states, and after each growth by a factor. So all moves cost little more than
# the last.
FIRST_JUDGED_STATES = 20_000
JUDGING_GROWTH = 8
# Beyond these, a move is too dear to be made for a better placement alone.
FEW_STATES_PER_RANK = 2_000_000
# The fullest rank over the mean, from which few states, or any number, are moved.
WORTH_MENDING = 1.02
UNBEARABLE = 1.25

# A hash that happens to suit two ranks now may not do so later. One that suits eight mostly goes on doing so.
LEAST_PARTS = 8
# The variants of the hash that are tried, and a sample that tells a part's size to a few percent.
SALTS = 64
SAMPLE_PER_PART = 2000
# Thinner layers take little time, so only the visited states need be spread.
LEAST_LAYER_PER_PART = 1000
# The fullest part over the mean. Less would need more fields, which costs compression.
FULLEST = 1.12
# The states of a layer with the same leading fields, in a new placement and in one that is kept. Many would send a
# whole round of rows to one rank.
GROUP = 1 << 16
BEARABLE_GROUP = 1 << 20

# The inbox holds so many times the rows that a rank sends in a round, since each emptying makes a run.
ROUNDS_HELD = 5
# It is also emptied at so many segments for each rank, or the least, since all are merged at once.
SEGMENTS_PER_RANK = 4
LEAST_SEGMENTS = 64
# What is merged at a time stays in the cache.
INBOX_MERGE_BYTES = 64 * KIB
# Below this, a task is not worth handing to another thread.
LEAST_INBOX_TASK_ROWS = 20_000
# Before version 4 of MPI, sizes and offsets have 32 bits, so larger messages go in pieces.
MOST_MESSAGE_BYTES = 1 << 30
