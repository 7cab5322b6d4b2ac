"""What the user asked of the search."""

from dataclasses import dataclass

from iocheck.merge_policies import Policy, merge_auto
from iocheck.search.model import ERROR

# The algorithms that work on any region, so that they can decide before generation ends.
ON_THE_FLY = ("map", "bledge", "negc")
MAP_OWCTY = "map-owcty"


@dataclass(frozen=True)
class Strategy:
    """`watch` has the flags that count as violations."""

    watch: int = ERROR
    mode: str = "auto"
    algorithm: str = "auto"
    policy: Policy = merge_auto
    fair: bool = False
    # Whether the flag `INVARIANT` marks the end of a bad prefix, and whether no violation is without one.
    flags_prefixes: bool = False
    needs_no_cycles: bool = False
    # Whether a failure that a random walk meets will do, though a shorter trace may exist.
    walks: bool = False
