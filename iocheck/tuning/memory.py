"""Dividing the buffer. `extmem.plan` has what the streams take, and `problems.memory_needs` what lies outside."""

MIB = 1 << 20

# What slabs get, where files are moved in them. A pass needs one for each run that it reads or writes.
SLAB_SHARE = 0.4
# Shares of what is left then. Sorting gets the most, since more runs cost more passes. Runs in RAM get the rest.
SORT_SHARE = 0.5
CACHE_SHARE = 0.2
# Of what the cache and the runs in RAM have together, each keeps this much, so that neither starves.
LEAST_SHARE = 0.15
# For each worker. A larger sort gains little, and a stop has to wait for it.
MOST_SORT_BYTES = 128 * MIB
# What per-state data may take. The rest keeps the frontiers moving.
LENDABLE_SHARE = 0.85
# Each worker's memo gets so much, and all together at most this share of what the least buffer leaves.
MOST_MEMO_BYTES = 8 * MIB
MEMO_SHARE = 0.08
# With less, threads would spend their time waiting for the interpreter's lock.
BUFFER_PER_WORKER = 8 * MIB

# Rows that compress very well end a block at so many chunks, so that decoding one takes bounded memory.
CHUNKS_PER_BLOCK = 4
# A native writer makes so many chunks of rows, or of blocks if the sort memory can spare them, before Python takes them.
CHUNKS_PER_TURN = 4
CODED_CHUNKS_PER_TURN = 8
# With smaller chunks, Python's turn for each would cost more than quick frames save.
LEAST_BRIEF_CHUNK_BYTES = MIB // 16
# Fewer rows are gathered before they are written, so that pieces and frames are not small.
OWN_PIECE_ROWS = 8192
# Enough for the runs of a merge, at a few threads.
MOST_OPEN_FILES = 128
