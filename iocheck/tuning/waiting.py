"""Times, in seconds. They decide when a run saves, stops, sleeps and speaks."""

# How long a stop waits for a safe point, before it gives up the work since the last checkpoint.
PATIENCE = 3.0
# The same, after a batch system's warning. That comes minutes before the end, and the checkpoint needs some of them.
PATIENCE_WHEN_WARNED = 300.0
# While a model is read there are no safe points, so a timer looks for a stop this often.
GLANCE = 0.25

# The work that a crash may lose, and the same under a launcher that kills too soon after its signal for a checkpoint.
CHECKPOINT_INTERVAL = 60.0
CHECKPOINT_INTERVAL_AT_SHORT_NOTICE = 1.0
# Unless the user sets the interval, it is at least so many times a checkpoint's cost. On a disk that is nearly full
# it is at most the second, since a write that does not fit stops the run with no chance to save.
RELAXED_FACTOR = 40
PRESSED_FACTOR = 10

# Progress is offered this often, which looks smooth and costs nothing.
PROGRESS = 0.1
# The forecast's trend takes a millisecond, in which the workers wait, so it is kept for this long.
TREND = 1.0

# A rank that waits for others first spins, but only briefly if they need its core.
SPIN = 0.2
CROWDED_SPIN = 0.0005
# Then it sleeps for a share of its wait so far, so that waking late adds little.
SLEEP_SHARE = 1 / 32
LONGEST_SLEEP = 0.002
# While its workers need the core, it only looks so often.
SLEEP_BESIDE_WORK = 0.0003
