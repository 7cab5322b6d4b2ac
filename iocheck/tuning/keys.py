"""Choosing the fields of keys, so that they are narrow and seldom widened."""

KIB = 1 << 10

# A random walk shows the values to expect. It visits about so many words, of the workspace or of code, in at most
# so many states, which takes milliseconds.
WALK_WORK = 4_000_000
WALK_STATES = 20_000
# Long keys get up to so many states beyond that, since each widening that this spares is dear.
LONG_KEY_WALK_STATES = 256
# It gives up an atomic sequence after so many rules, or one that never ends would hold it up in every state.
WALK_SEQUENCE_RULES = 20_000
# What a walk holds at a time, outside the buffer.
WALK_BYTES = 4096 * KIB

# A field gets so many bits ahead of need, where that does not lengthen the key.
CHEAP_BITS = 2
# Up to so many slots, each such gift is checked by packing all fields again, which is quadratic.
EXACT_PACKING_SLOTS = 2000
# Slots with like names grow together, unless there are more than so many.
MOST_TWINS = 64
# A wider range that the model's text suggests says nothing useful.
MOST_HINTED_VALUES = 1 << 16
# Keys get more room ahead of need each time that widening has rewritten the visited states twice, and so many
# more, and also after so many epochs. That bounds what all widenings cost.
REWRITTEN_STATES_PER_SLACK = 500_000
EPOCHS_PER_SLACK = 32
# Fewer visited states are rewritten at once.
LEAST_LAGGING_STATES = 500_000
# Looking for a key among those that lag costs as much as rewriting so many.
REWRITTEN_STATES_PER_SOUGHT_KEY = 2
# What is recoded at a time stays in the nearest cache.
RECODED_BYTES = 16 * KIB
