"""Whether a launcher such as `mpiexec` or `srun` started this process as one of several."""

from __future__ import annotations

import os
from typing import NamedTuple

# MPI's own come first: within a Slurm job, `mpiexec` starts its helpers with `srun`.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
# These launchers give the number of ranks only to MPI.
_RANKS = ("PMIX_RANK", "PMI_RANK", "PMI_ID")
# Slurm gives such numbers to the steps of a batch script and of an interactive shell, which are one process.
_SPECIAL_STEPS = 0xFFFFFFF0


class Launch(NamedTuple):
    """`variable` is what shows it. `ranks` is the least number that there must be."""

    variable: str
    ranks: int

    def __str__(self) -> str:
        return f"{self.variable}={os.environ.get(self.variable)}"


def _number(name: str) -> int | None:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else None


def launch() -> Launch | None:
    step = _number("SLURM_STEP_ID")
    is_task = step is not None and step < _SPECIAL_STEPS
    names = (*_SIZES, "SLURM_NTASKS") if is_task else _SIZES if step is None else _SIZES[:-1]
    for name in names:
        if (size := _number(name)) is not None:
            return Launch(name, size) if size > 1 else None
    ranks = ((name, _number(name)) for name in _RANKS)
    return next((Launch(name, rank + 1) for name, rank in ranks if rank is not None), None)
