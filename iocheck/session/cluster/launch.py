"""Whether a launcher such as `mpiexec` or `srun` started this process as one of several."""

from __future__ import annotations

import os
from typing import NamedTuple

# MPI's own come first: within a Slurm job, `mpiexec` starts its helpers with `srun`.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMI_SIZE")
_OF_MPIEXEC = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "MPI_LOCALRANKID")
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


def _is_slurm_task() -> bool:
    step = _number("SLURM_STEP_ID")
    if step is None or step >= _SPECIAL_STEPS:
        return False
    # Under `srun --pty bash` the task is the shell, and what is typed there runs alone.
    return "SLURM_PTY_PORT" not in os.environ or _number("SLURM_TASK_PID") == os.getpid()


def _shown_launch() -> Launch | None:
    """Also that of a single rank."""
    names = list(_SIZES)
    if _is_slurm_task():
        names += ["SLURM_STEP_NUM_TASKS", "SLURM_NTASKS"]
    elif "SLURM_STEP_ID" not in os.environ:
        names += ["SLURM_STEP_NUM_TASKS"]
    elif "SLURM_PTY_PORT" in os.environ and not _is_by_mpiexec():
        # The shell has the variables that `srun --mpi` sets, too.
        return None
    for name in names:
        if (size := _number(name)) is not None:
            return Launch(name, size)
    ranks = ((name, _number(name)) for name in _RANKS)
    return next((Launch(name, rank + 1) for name, rank in ranks if rank is not None), None)


def _is_by_mpiexec() -> bool:
    return any(name in os.environ for name in _OF_MPIEXEC)


def is_by_open_mpi() -> bool:
    return "OMPI_COMM_WORLD_SIZE" in os.environ


def is_launched() -> bool:
    """Whether a launcher started this process, even as the only one."""
    return _shown_launch() is not None


def launch() -> Launch | None:
    """None if the process is known to be the only one."""
    shown = _shown_launch()
    return shown if shown and (shown.ranks > 1 or shown.variable in _RANKS) else None


def launcher_command(ranks: int) -> list[str]:
    """What starts so many ranks in the way that this one was started."""
    if _is_by_mpiexec() or "SLURM_STEP_ID" not in os.environ:
        return ["mpiexec", "-n", str(ranks)]
    if "PMIX_RANK" in os.environ:
        return ["srun", "--mpi=pmix", "-n", str(ranks)]
    if "PMI_FD" in os.environ:
        return ["srun", "--mpi=pmi2", "-n", str(ranks)]
    return ["srun", "-n", str(ranks)]
