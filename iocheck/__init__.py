"""An external-memory LTL model checker. docs/api.md describes these names."""

import importlib
from typing import TYPE_CHECKING

from iocheck.errors import DamageError, InputError, InternalError, IocheckError, require_linux
from iocheck.merge_policies import LayerCounts, merge_always, merge_auto
from iocheck.options import Options
from iocheck.version import VERSION as __version__

if TYPE_CHECKING:
    from iocheck.api import Problem, check, check_all, explore, load, load_all
    from iocheck.experiments import plot, sweep
    from iocheck.extmem.meter import Progress
    from iocheck.inspection.drawings import Drawing
    from iocheck.problems.trace import Trace
    from iocheck.session.report import Report
    from iocheck.sets.snapshot import IOSnapshot
    from iocheck.sets.state_set import StateSet
    from iocheck.sets.store import Store
    from iocheck.spaces.space import Space
    from iocheck.sweeps.results import Sweep
    from iocheck.viewing import draw, simulate

__all__ = [
    "DamageError",
    "Drawing",
    "IOSnapshot",
    "InputError",
    "InternalError",
    "IocheckError",
    "LayerCounts",
    "Options",
    "Problem",
    "Progress",
    "Report",
    "Space",
    "StateSet",
    "Store",
    "Sweep",
    "Trace",
    "__version__",
    "check",
    "check_all",
    "draw",
    "explore",
    "load",
    "load_all",
    "merge_always",
    "merge_auto",
    "plot",
    "simulate",
    "sweep",
]
# These load numpy and LLVM, which `iocheck --help` should not wait for.
_HOMES = {
    "check": "api",
    "check_all": "api",
    "explore": "api",
    "Progress": "extmem.meter",
    "load": "api",
    "load_all": "api",
    "Problem": "api",
    "Report": "session.report",
    "Space": "spaces.space",
    "Drawing": "inspection.drawings",
    "draw": "viewing",
    "simulate": "viewing",
    "plot": "experiments",
    "sweep": "experiments",
    "Sweep": "sweeps.results",
    "IOSnapshot": "sets.snapshot",
    "StateSet": "sets.state_set",
    "Store": "sets.store",
    "Trace": "problems.trace",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'iocheck' has no attribute '{name}'")
        require_linux()
        return getattr(importlib.import_module(f"iocheck.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
