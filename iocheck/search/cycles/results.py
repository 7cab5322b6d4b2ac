"""What a search for cycles leaves in a check's outcome. A check without a property needs nothing else of this package."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from iocheck.extmem.stored import OnMove, stored
from iocheck.native.jit import Words

if TYPE_CHECKING:
    from iocheck.search.cycles.semi_external import Footprint


@stored("Lasso")
@dataclass
class Lasso:
    """The last key of `stem` is accepting. `cycle` leads from a successor of it back to it."""

    stem: Words
    cycle: Words


@stored("Method", OnMove.KEEP, local_fields=["footprint"])
@dataclass
class Method:
    algorithm: str = "bfs"
    mode: str = "external"
    why: str = ""
    footprint: Footprint | None = None
