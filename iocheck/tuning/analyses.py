"""What the analyses of systems and automata may spend, mostly in steps of `core.work.Work`.

A million steps are about a second. An analysis that runs out gives a coarser answer, which is still sound.
A checkpoint of a reduced search resumes only while the reduction is the same, so a change here may need a migration.
"""

# Partial order reduction: the ranges of variables, the cases of steps and their relations, the proviso, and the proof
# that a property is stutter-invariant.
RANGES_WORK = 600_000
REDUCTION_WORK = 4_000_000
PROVISO_WORK = 1_000_000
STUTTERING_WORK = 1_500_000
# That proof takes a truth table, of at most so many comparisons.
MOST_COMPARISONS = 20
# A step is split by the values of its indices into at most so many cases, since each is tested in every state.
MOST_CASES_OF_A_STEP = 16
# A longer condition is dear to compute for each case, and seldom tells anything.
MOST_CONDITION_PARTS = 48
# A larger set of values is kept as a range, since an operation on two sets takes every pair.
MOST_LISTED_VALUES = 24
# Pruning. A model that needs more goes without.
PRUNING_WORK = 1_000_000
# Every long search waits for it, so it looks closely only at the comparison of one slot with a constant.
MOST_PRUNING_CONDITION_PARTS = 2

# The reductions of a general system. Their analysis may keep so many items, such as an access or a known value: some for
# any model, and more for a large one. The memory cap has room for them.
ITEMS = 80_000
ITEMS_PER_OPERAND = 8
ITEMS_PER_PAIR_OF_PROCESSES = 3
MOST_ITEMS = 500_000
# A point or an edge counts for so many, and for one more for so many slots of the state.
ITEMS_OF_AN_EDGE = 10
SLOTS_PER_ITEM = 256
# The work for the points and liveness, of which a step takes ten times as long as others, and for the sticky rules.
LIVENESS_WORK = 600_000
GENERAL_PROVISO_WORK = 3_000_000
# Loops are unrolled while a process has at most so many points. One that starts others gets more, so that each of those
# is known to have its own arguments.
SPARE_POINTS = 100
SPARE_POINTS_OF_ALL = 1200
POINTS_PER_LOCATION = 2
POINTS_PER_STARTED_PROCESS = 12
# A longer array is live or dead as a whole, and all accesses to it conflict.
MOST_CELLS_OF_AN_ARRAY = 256
# To compare one of more cells with a constant counts as reading them.
MOST_COMPARED_CELLS = 64
# So do the comparisons of an expression that has more inputs, such as whether any process of a higher priority can move.
MOST_EXACT_INPUTS = 600
# Of more options, it is not proved that they exclude each other.
MOST_EXCLUSIVE_OPTIONS = 12
# Each conjunct of a guard is a branch of the generated code.
MOST_CONJUNCTS = 32
# Each state tests all words of the footprints, so further accesses share the bits of others.
MOST_FOOTPRINT_BITS = 504

# Guessing which processes a Promela model starts looks at so many points of their code. Where it finds no bound, it
# allows for so many, since a system that grows is compiled again, and one that is too large compiles slowly.
GUESSING_POINTS = 4000
GUESSED_PROCESSES = 4

# The first translation of a formula. If it gives at most so many edges, no other is worth trying.
FIRST_TRANSLATION_WORK = 600_000
FEW_AUTOMATON_EDGES = 12
# Simulation is quadratic, so only an automaton of at most so many edges is made smaller by it.
SIMULATION_EDGES = 600
# Finding the states from which an automaton accepts whatever follows: by a game, and by subsets.
GAME_WORK = 300_000
SUBSET_WORK = 300_000

# A doubted symmetry is tried on walks from at most so many start states. Together they have at most so many states,
# and take about so long for each of the three times that a state is expanded.
SYMMETRY_WALKS = 16
SYMMETRY_SAMPLE = 50_000
SYMMETRY_SAMPLE_NANOSECONDS = 50_000_000
# So many renamings of a trace are tried for one in which its failure shows. Two nested quantifiers over twelve values
# need about 130.
TRIED_NAMINGS = 2000
# A replay looks at so many states after the end of a trace, to see that a goal is not among them.
RECOVERY_STATES = 200
