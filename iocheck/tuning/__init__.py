"""Costs and thresholds. They decide how fast a search is and what it moves, and never what it answers.

Code reads them when it needs them, as `tuning.layers.BUCKET_BYTES`, so a test may change one to reach a rare case.
Not here: what native code is compiled with, which stands beside its kernels, and the limits on input in `text.limits`.
"""

from iocheck.tuning import (
    analyses,
    code,
    costs,
    cycles,
    forecast,
    keys,
    layers,
    memory,
    merges,
    ranks,
    waiting,
    walks,
)

__all__ = [
    "analyses",
    "code",
    "costs",
    "cycles",
    "forecast",
    "keys",
    "layers",
    "memory",
    "merges",
    "ranks",
    "waiting",
    "walks",
]
