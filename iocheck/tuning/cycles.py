"""The search for accepting cycles."""

# Smaller products are generated in less time than a probe would save.
FIRST_PROBE_TRANSITIONS = 400_000
# A probe follows each growth of the work by this factor, and has an edge for so many transitions. All probes
# together then add less than a tenth to the time.
PROBE_GROWTH = 3
TRANSITIONS_PER_PROBE_EDGE = 12
# Transitions after these count for so many times less if vector code makes them, since a probe gains nothing by it.
SLOW_TRANSITIONS = 10_000_000
BATCH_SPEED_UP = 16
# Cycles lie at any depth, so equal shares of the edges go to about this many short, middling and long dives.
DIVES = (2000, 150, 12)
# A probe for fair cycles goes on from one accepting state for so many edges, which leaves it edges to go on with.
PROBE_EDGES_PER_ROOT = 32
# The edges that may be added, once a cycle is known, to look for a shorter one.
SHORTENING_EDGES = 300_000
# So that a stop need not wait long for a probe.
MOST_PROBE_NANOSECONDS = 2_000_000_000

# An on-the-fly algorithm is tried at so many transitions, and after each growth by this factor. So all attempts
# together cost about as much as the last.
FIRST_ATTEMPT_TRANSITIONS = 2000
ATTEMPT_GROWTH = 3
# An attempt gives up after this many edges and one for so many transitions, as the rest may hold an easier cycle.
LEAST_ATTEMPT_EDGES = 1_000_000
TRANSITIONS_PER_ATTEMPT_EDGE = 2
# What even the smallest iteration takes, counted in edges.
ITERATION_EDGES = 10_000

# The pass of MAP in `map-owcty` may expand this many states, and one more for so many that are generated.
FIRST_MAP_STATES = 500_000
STATES_PER_MAP_STATE = 8
# Unless that leaves enough for so many layers, it looks for accepting states among about so many of each.
LEAST_MAP_LAYERS = 4
MAP_SAMPLE = 1024

# The pivots of the first pass, and the factor for each later one. Few pivots overrun each other seldom.
FIRST_SAMPLE = 64
SAMPLE_GROWTH = 16
# The bits of the hashes that serve as priorities, as classes, and as NEGC's pointers. They are all that fit in a word.
# A collision only costs time.
PRIORITY_BITS = 41
CLASS_BITS = 21
POINTER_BITS = 62
# A class is finished in RAM up to so many edges, so that a stop need not wait long. They are counted in 32 bits.
MOST_SMALL_CLASS_EDGES = 1 << 25

# After so many iterations of a pass, a frontier of up to so many states goes on in RAM, over so many bytes of rows.
ITERATIONS_BEFORE_A_LEAP = 32
WIDEST_LEAPING_FRONTIER = 256
MOST_LEAP_BYTES = 1 << 20

# NEGC looks at the parents when the iterations have grown by this factor, and its states have fallen so many times
# each. Until then a look would cost more than the iterations.
LOOK_GROWTH = 2
FALLS_PER_LOOK = 6
# Its attempts get so many times the edges: parents close a cycle only after some iterations, each over most edges.
NEGC_BUDGET_FACTOR = 4

# So many shallow states are tried before the candidates are halved. One is nearly always on a cycle.
LASSO_GUESSES = 3
# A task builds so many partitions of the perfect hash, so that it decodes few blocks twice.
PARTITIONS_PER_TASK = 16

# To close a bad prefix into a lasso: the walks of each kind, and steps enough for a byte to wrap a few times.
CLOSING_WALKS = 8
CLOSING_STEPS = 1100
# All those walks compute at most so many successors, and so many values in them. That is about a second.
MOST_CLOSING_SUCCESSORS = 50_000
MOST_CLOSING_VALUES = 5_000_000
