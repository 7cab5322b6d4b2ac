"""Making a breadth-first layer: floods, buckets, and the check of new vector code."""

KIB = 1 << 10

# Old successors are mostly in the last layers, so a new one is compared with so many at once.
RECENT_LAYERS = 2
# Room for the next layer, in times the last: it may grow, and its slices and its merge copy it.
LAYER_COPIES = 4

# A flood ends at layers of so many states. Beyond them its hash table leaves the cache, and sorting is the faster,
# unless merges are dear.
WIDEST_FLOODED_LAYER = 4096
# Where merges are rare, that holds for the mean of so many layers, since ending a flood costs a merge.
FLOOD_MEAN_LAYERS = 16
# A flood's layers, and with several ranks its states, have entries in arrays outside the buffer.
MOST_FLOOD_ENTRIES = 1 << 18
# The successors that vector code makes in one call. They stay in the cache until they are hashed.
FLOOD_BATCH_ROWS = 8192
# Workers sort a flood's keys in shares. Each becomes a pending run, so they are few, and large enough for a thread.
MOST_FLOOD_SHARES = 8
LEAST_FLOOD_SHARE = 10_000

# Buckets need sort memory for so many keys at each worker. With less they take a layer in many slices, and read
# more than sorted runs do.
LEAST_BUCKET_MEMORY_KEYS = 1 << 17
# A bucket's mean size. With its sorted copy it stays in the cache, and it is still worth a native call.
BUCKET_ROWS = 6000
BUCKET_BYTES = 192 * KIB
# Each bucket is a place that scattering writes to, and more of those would thrash the cache.
MOST_BUCKETS = 2048
# Enough that a bucket seldom has several times the mean.
SAMPLES_PER_BUCKET = 12
# Below this, a task is not worth handing to another thread.
LEAST_BUCKET_TASK_ROWS = 10_000
# A slice that does not fit is tried again at half the size, down to this part. Then sorted runs take over.
MOST_CAUTION = 16
# With this share of repeats among the candidates, it pays to drop most of them before a sort without AVX-512.
REPEATS_WORTH_THINNING = 0.55
# A recent layer that has less than one of so many candidates is only sampled, in one of so many buckets.
CANDIDATES_PER_FIND = 50
SAMPLED_BUCKETS = 16

# A frontier search looks for steps without an inverse in so many states of a layer, with about so many steps tried.
MOST_INVERSE_STATES = 1024
MOST_INVERSE_STEPS = 200_000

# Vector code is checked on the middles of the last runs, and on what follows those in a few steps.
CHECKED_RUNS = 4
CHECKED_STATES_PER_RUN = 256
CHECKED_DEPTH = 4
# The successors that are compared at once. They lie outside the buffer, and take some milliseconds.
CHECKED_BYTES = 128 * KIB
# Each flagged state is a call of its own.
CHECKED_FLAGGED_STATES = 32
