"""When pending layers are merged, and how runs are kept few."""

KIB = 1 << 10

# The layers from one merge to the next, until the first merge has shown what omitting wastes.
FIRST_WINDOW = 8
# Pending work is at most this many merges' worth, which bounds the waste whatever happens.
MOST_AT_RISK = 6
# Every later layer is compared with each of the pending ones.
MOST_PENDING_RUNS = 8
# What spills is written as well as read, and old states make the next layer spill more.
SPILL_PASSES = 4

# No run may have so many times its rows in smaller runs. More would save rewriting, and cost look-ups.
COMPACTION_RATIO = 2
# Rewriting so many rows costs what it saves on one later state.
COMPACTED_ROWS_PER_STATE = 5

# A task of the native merge has at most so many keys, which keeps it in the cache, and at least enough for a thread.
MOST_TASK_KEYS = 1 << 16
LEAST_TASK_KEYS = 6000
# Tasks for each worker, so that they end at about the same time.
TASKS_PER_WORKER = 6
# New visited states stay in RAM up to this share of the room for runs, and this size: a checkpoint must write them.
VISITED_SHARE = 0.5
MOST_VISITED_BYTES = 256 * KIB * KIB

# A pass has a safe point after so many tasks for each worker. Fewer would leave workers idle more often.
TASKS_PER_WAVE = 8
# What a union takes from all runs at a time stays in the cache.
UNION_BYTES = 128 * KIB
