"""Whether choosing stubborn sets is worth its time."""

from __future__ import annotations

from iocheck import tuning
from iocheck.codegen.packing import random_walk
from iocheck.codegen.scalar.code import TableCode
from iocheck.core.system import System
from iocheck.keys.layout import declared_layout


def spares_steps(system: System, code: TableCode, counter: int) -> bool:
    """Whether a step is left out anywhere on a seeded random walk. That word of a workspace counts such states."""
    layout = declared_layout(system)
    workspace = code.walking_workspace(layout)
    affordable = tuning.code.SPARING_WALK_NANOSECONDS // (
        code.effort + tuning.costs.WALK_STEP * code.page_steps
    )
    states = max(
        2, min(tuning.code.SPARING_WALK_STATES, tuning.keys.WALK_BYTES // (8 * layout.width), affordable)
    )
    key = layout.pack(system.initial_states[0])
    for number in range(tuning.code.SPARING_WALKS):
        (path,) = random_walk(code, layout, workspace, key, states, number)
        if workspace[counter]:
            return True
        key = path[-1]
    return False
