"""What work takes, in rough nanoseconds of one core.

They size parallel tasks and time merges. Nothing asks a clock, so that a run's I/O is the same each time.
"""

from typing import NamedTuple


class Cost(NamedTuple):
    """For one row."""

    fixed: int = 0
    per_byte: float = 0

    def of(self, row_bytes: int) -> int:
        return self.fixed + int(self.per_byte * row_bytes)


# Passes over sorted runs: to read a row, to copy it, to test it against a set, and to give it wider fields.
READ = Cost(per_byte=0.625)
COPY = Cost(per_byte=1.25)
FILTER = Cost(fixed=10)
RECODE = Cost(per_byte=3.75)
# To change a row in numpy and sort it again.
RESORT = Cost(fixed=60)
# To fetch a block, besides a nanosecond for each of its bytes, and then to decode a row.
BLOCK = 15_000
DECODE = Cost(per_byte=0.125)
# The Python that even the smallest merge runs, and the most that its share may add to the cost of one key.
MERGE = 500_000
MOST_MERGE_PER_KEY = 10_000

# Table-driven code takes this for a state, and one more for so many bytes of its IR.
STATE = 10
IR_BYTES_PER_NANOSECOND = 4000
# To test the guard of one instance of a ruleset.
GUARD = 8
INSTANCES_PER_FIRING = 5
# To make a successor of a flat and of a general system, and what the canonical form adds for each value that may be renamed.
FLAT_SUCCESSOR = 12
GENERAL_SUCCESSOR = 40
POINT = 20
# To make one by a memo, and how much a memo may lose before it rests.
MEMO_SUCCESSOR = 4
MEMO_CREDIT = 30_000_000
# To make a successor by table-driven code, and sort it.
SUCCESSOR = Cost(per_byte=1.5)
# The same by vector code and buckets, and what the state itself takes there.
BUCKET_SUCCESSOR = Cost(per_byte=0.75)
BUCKET_STATE = Cost(per_byte=1.875)
# What choosing a stubborn set adds to each successor there.
CHOICE_BITMAPS_PER_NANOSECOND = 25
# The successors that a state is taken to have until some are counted.
USUAL_DEGREE = 4
# A node of an explicit graph, whose edges are a cache miss away.
GRAPH_NODE = 30
# To try an action of a space, besides copying and packing its slots.
ACTION = 3
SLOTS_PER_NANOSECOND = 4
# What the fairness counter adds to a state, for each process.
FAIRNESS_PER_PROCESS = 10
# To compute the propositions of a state.
OBSERVE = 15
# A step of the walk that tells whether a reduction spares anything.
WALK_STEP = 30

# To change a state's counter behind the perfect hash.
COUNTER = Cost(per_byte=3.75)
# To subtract from a state's in-degree on disk, and the most that a sparse look-up may add to it.
DECREMENT = 20
MOST_LOOKUP_PER_KEY = 5000
# Propagation: to start a pivot, to give a row its new class, to weigh an offer, and to pass a row of the table.
SEED = Cost(per_byte=2.5)
REVALUE = 80
OFFER = 30
TABLE_ROW = 3
MOST_ITERATION_PER_KEY = 50_000
# To add an edge to a probe's graph, which is a cache miss or two.
PROBE_EDGE = 200
