"""The functions of the API for experiments: sweeps and their figures."""

from __future__ import annotations

import copy
import os
import sys
import threading
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from iocheck.api import Problem, as_problem
from iocheck.errors import InputError
from iocheck.export.plots.choices import Choices
from iocheck.export.plotting import figure_of
from iocheck.merge_policies import Policy, Renamed, name_of
from iocheck.options import PathLike
from iocheck.problems.space_subject import SpaceSubject
from iocheck.spaces.space import Space
from iocheck.sweeps.grid import cells_of, read_grid
from iocheck.sweeps.results import Sweep
from iocheck.sweeps.running import Settings, run_cells

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Model = PathLike | Problem | Space


def sweep(
    models: Model | Sequence[Model],
    output: PathLike | None = None,
    *,
    command: str | None = None,
    scratch: PathLike | None = None,
    progress: str | None = None,
    retry: bool = False,
    **options: Any,
) -> Sweep:
    """Run each model with each choice among the `options`, of which a list is an axis. `command` is "run" or "explore".

    In place of the models it takes a sweep's TOML file. With an `output`, the table is written there after each cell,
    and cells that it has already are not run again. Nothing is printed without `progress`.
    """
    if isinstance(models, str | os.PathLike) and os.fspath(models).endswith(".toml"):
        if options or command:
            raise InputError(f"{os.fspath(models)} has the options of the sweep, so give no others")
        cells = read_grid(os.fspath(models)).cells
    else:
        listed: Sequence[Any] = models if isinstance(models, list | tuple) else [models]
        own = [
            os.fspath(model) if isinstance(model, str | os.PathLike) else as_problem(model)
            for model in listed
        ]
        values = _as_in_toml(options)
        if isinstance(values.get("merge"), list):
            policies = values["merge"]
            values["merge"] = list(map(_renamed_policy, policies, _distinct(list(map(name_of, policies)))))
        names = _distinct([model if isinstance(model, str) else model.name for model in own])
        cells = cells_of("sweep", command or "run", list(map(_for_a_cell, own, names)), values)

    def tell(line: str) -> None:
        if progress not in (None, "off"):
            print(line, file=sys.stderr, flush=True)

    settings = Settings(
        None if output is None else Path(output), _as_in_toml(scratch), progress or "off", retry
    )
    return Sweep(run_cells(cells, settings, tell, threading.Event()))


def _distinct(names: Sequence[str]) -> list[str]:
    """Functions and spaces from one factory have one name, so they are numbered."""
    return [
        f"{name} #{names[:place].count(name) + 1}" if names.count(name) > 1 else name
        for place, name in enumerate(names)
    ]


def _renamed_policy(policy: str | Policy, name: str) -> str | Policy:
    return Renamed(policy, name) if callable(policy) and name != name_of(policy) else policy


def _for_a_cell(model: str | Problem, name: str) -> str | Problem:
    if isinstance(model, str):
        return model
    problem = copy.copy(model)
    problem.name = name
    if isinstance(model._subject, SpaceSubject):
        problem._subject = problem._explored = model._subject.frozen()
    return problem


def _as_in_toml(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _as_in_toml(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(_as_in_toml, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def plot(
    source: PathLike | Sweep,
    output: PathLike | None = None,
    *,
    x: str | None = None,
    y: str | Sequence[str] | None = None,
    series: str | Sequence[str] | None = None,
    log: str | None = None,
    bounds: bool = False,
    title: str | None = None,
) -> Figure:
    """The figure of a sweep, of its table, or of an I/O log. The keywords are the options of `iocheck plot`."""
    if not isinstance(source, Sweep | str | os.PathLike):
        raise InputError("'plot' takes a Sweep, or the path of a sweep's table or of an I/O log")
    choices = Choices.of(x=x, y=y, series=series, log=log, bounds=bounds, title=title)
    data = source.rows if isinstance(source, Sweep) else Path(source)
    figure = figure_of(data, None if output is None else Path(output), choices)
    for gap in figure.gaps:
        warnings.warn(gap, stacklevel=2)
    return figure
