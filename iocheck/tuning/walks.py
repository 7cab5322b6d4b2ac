"""The random walks that look ahead of a search for a failure."""

KIB = 1 << 10

# Up to here the layers take a second or two, and give the shortest trace.
FIRST_TRANSITIONS = 10_000_000
# Walks follow each growth of the work by this factor, and take a step for so many transitions. A step computes all
# successors of a state, so together they add about a fiftieth to the time.
GROWTH = 3
TRANSITIONS_PER_STEP = 400
# A walk starts over after so many steps, which is Spin's default depth, or when its keys have so many bytes.
DEPTH = 10_000
PATH_BYTES = 1024 * KIB
# What starting a walk costs, counted in steps.
LEAST_WALK_STEPS = 32
