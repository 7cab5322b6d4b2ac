"""What the user asked of the search."""

from dataclasses import dataclass

from iocheck.search.model import ERROR


@dataclass(frozen=True)
class Strategy:
    """`watch` has the flags that count as violations."""

    watch: int = ERROR
    mode: str = "auto"
    algorithm: str = "auto"
    omit_merges: bool = True
    fair: bool = False
