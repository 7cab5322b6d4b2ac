"""When pending layers are merged, and how runs are kept few."""

KIB = 1 << 10

# The layers from one merge to the next, until the first merge has shown what omitting wastes.
FIRST_WINDOW = 8
# Pending work is at most this many merges' worth, which bounds the waste whatever happens.
MOST_AT_RISK = 6
# Every later layer is compared with each of the pending ones.
MOST_PENDING_RUNS = 8
# Whatever a user's policy says. A pass takes some memory for each.
MOST_PENDING_LAYERS = 64
# A byte that a pending layer has to read counts as so many of the visited states.
SPILL_PASSES = 4

# No run may have so many times its rows in smaller runs. More would save rewriting, and cost look-ups.
COMPACTION_RATIO = 2
# Rewriting so many rows costs what it saves on one later state.
COMPACTED_ROWS_PER_STATE = 5

# The old states that a merge counts again are gathered up to so many, which is worth a call of vector code.
LEAST_RECOUNTED = 4096
# A merge is planned as the last one went, but for at least this part of the most that it could take.
MOST_SURPRISE = 16
# New visited states stay in RAM up to this share of the room for runs, and this size: a checkpoint must write them.
VISITED_SHARE = 0.5
MOST_VISITED_BYTES = 256 * KIB * KIB

# A pass has a safe point after so many tasks for each worker. Fewer would leave workers idle more often.
TASKS_PER_WAVE = 8
# What a union takes from all runs at a time stays in the cache.
UNION_BYTES = 128 * KIB
# A native pass has this part of a chunk in hand, which stays in the cache with what it is compared with.
PARTS_OF_CHUNK = 2
# Its least task is this part of a worker's share of a wave. Each reads the blocks at its ends again.
LEAST_TASKS_PER_SHARE = 16
# With more sets in one union, their frames no longer stay in the cache.
WIDEST_FAN_IN = 32
