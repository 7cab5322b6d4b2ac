"""Generating code. LLVM's time and memory grow faster than a function does, so functions and modules are kept small."""

# Table-driven code. A page has room for so many steps with partners, beside those that processes take alone.
PARTNERED_PAGE_STEPS = 64
# Of the latter it holds at most so many, since every worker has pages.
MOST_PAGE_STEPS = 4096
# A general system can have any number of steps in a state, and its page has room for so many.
GENERAL_PAGE_STEPS = 64
# A process merges at most so many steps into one, so that a long loop does not keep a worker from its safe points.
MOST_MERGED_STEPS = 4096
# Its batch function needs no compiling, but buckets take some time to set up. So it waits for so many transitions.
LEAST_GENERAL_BATCH_WORK = 100_000
# The code of rulesets is optimised after so many for each byte of its IR, when that costs what it has saved.
TRANSITIONS_PER_OPTIMISED_BYTE = 2
# A function holds about so many operands, and each item in it counts for at least so many.
PIECE_OPERANDS = 1500
LEAST_ITEM_OPERANDS = 10
# A longer expression goes on in other functions.
EXPRESSION_LINES = 1500
# An operand with fewer parts is computed even where it need not be, which is faster than a branch.
CHEAP_PARTS = 24
# From so many rules and statements on, stores are calls, which compile faster and run slower.
COMPACT_FROM = 300
MODULE_BYTES = 400_000
# More IR than this is not optimised, as that would take minutes.
UNOPTIMISED_FROM_BYTES = 1_000_000

# Vector code. Every step costs each state a little, enabled or not. Beyond so many steps or bytes of a key, or so many
# pairs of a step and a rule of the automaton, the table-driven code is the faster.
MOST_VECTOR_STEPS = 1500
WIDEST_VECTOR_KEY_BYTES = 64
MOST_VECTOR_PAIRS = 8000
# Up to this product of steps and bytes it beats a memo, which need not be compiled anew for each layout.
VECTOR_STEP_BYTES = 4000
# Compiling it pays after about so many transitions, and so many more for each step.
LEAST_VECTOR_WORK = 200_000
VECTOR_WORK_PER_STEP = 3000
# It pays sooner under a reduction, which makes a transition of the table-driven code about so many times as dear.
CHOICE_COST = 6
# Lines of IR: of the whole, beyond which it is given up, of a function, of a module, and of a loop over guards.
MOST_VECTOR_LINES = 60_000
VECTOR_FUNCTION_LINES = 6000
VECTOR_MODULE_LINES = 4000
VECTOR_LOOP_LINES = 400

# Memos. Compiling the parts pays after so many transitions for each byte of IR.
TRANSITIONS_PER_NOTING_BYTE = 1
# That happens while the buffer is full, so more IR could break the memory cap.
MOST_NOTING_BYTES = 4_000_000
# Each instance of a ruleset is a part, and costs each block a little.
MOST_PARTS = 10_000
# The matches that a block may have, besides one for each part.
MOST_MATCHES = 4096

# Whether a reduction spares any step is judged on so many walks, each from the end of the last. A walk has at most
# so many states and takes at most so long, since small models must start at once.
SPARING_WALKS = 8
SPARING_WALK_STATES = 2500
SPARING_WALK_NANOSECONDS = 25_000_000

# A reduced search begins anew when its system grows. The user is told if that drops so many states.
STATES_WORTH_A_NOTE = 100_000

# A space's batch function is compiled with the rest. Checking it pays after so many transitions.
LEAST_SPACE_BATCH_WORK = 20_000
# So many calls of a space's functions are repeated in Python before a search, which takes some milliseconds.
COMPARED_SPACE_STEPS = 1000
