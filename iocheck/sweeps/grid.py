"""The cells that a sweep's TOML file, or the arguments of `iocheck.sweep`, describe."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from iocheck.config import KEYS, beside, by_option_names, named_values, option_value, option_values
from iocheck.errors import InputError
from iocheck.merge_policies import NAMED
from iocheck.options import CHOICES, IMPOSSIBLE, READING, REPEATED, Options, as_text, check_choice, is_python
from iocheck.sweeps.cell import Cell

if TYPE_CHECKING:
    from iocheck.api import Problem

_OWN_KEYS = ("models", "command", "output")
_NOT_FOR_CELLS = ("json", "trace", "io_log", "report_file", "save", "save_edges")
_PLURALS = {
    "algorithms": "algorithm",
    "modes": "mode",
    "buffers": "buffer",
    "block_sizes": "block_size",
    "merges": "merge",
}
_AXES = (*(name for name in KEYS if name not in _NOT_FOR_CELLS), *_PLURALS)
_MOST_CELLS = 100_000
_MOST_READINGS = 64


class Grid(NamedTuple):
    cells: list[Cell]
    output: str


def read_grid(path: str) -> Grid:
    values = named_values(path, [*_AXES, *_OWN_KEYS])
    models, command, output = (values.pop(name, None) for name in _OWN_KEYS)
    if not (isinstance(models, list) and models and all(isinstance(model, str) for model in models)):
        raise InputError(f"{path}: a sweep needs 'models', a list of file names")
    if not isinstance(output, str | None):
        raise InputError(f"{path}: 'output' must be a file name")
    cells = cells_of(path, command or "run", [beside(path, model) for model in models], values)
    return Grid(cells, beside(path, output) if output else f"{Path(path).stem}.parquet")


def cells_of(
    path: str, command: str, models: Sequence[str | Problem], options: Mapping[str, Any]
) -> list[Cell]:
    """Messages begin with `path`, and other paths are taken from its folder."""
    if command not in ("run", "explore"):
        raise InputError(f'{path}: \'command\' must be "run" or "explore"')
    values = by_option_names(path, options, _AXES)
    if (reading := [name for name in values if name in READING]) and not all(
        isinstance(own, str) for own in models
    ):
        raise InputError(
            f"{path}: '{reading[0]}' says how a file is read, so for a problem give it to 'load'"
        )
    axes = {}
    for key, value in values.items():
        name = _PLURALS.get(key, key)
        if name in axes or value == []:
            raise InputError(f"{path}: '{name}' is given twice, or is an empty list")
        axes[name] = [_point(path, name, item) for item in (value if isinstance(value, list) else [value])]
        for item in axes[name]:
            _check(path, name, item)
    cells = list(itertools.islice(_cells(command, models, axes), _MOST_CELLS + 1))
    if not 0 < len(cells) <= _MOST_CELLS:
        raise InputError(
            f"{path}: a sweep needs from 1 to {_MOST_CELLS:,} cells whose mode and algorithm go together"
        )
    return cells


def _point(path: str, name: str, value: Any) -> Any:
    """A checked value of an axis. A list there makes one cell check several things."""
    if name in (*REPEATED, "include") and isinstance(value, list):
        return option_values(path, name, value)
    if name == "merge" and callable(value):
        return next((own for own, policy in NAMED.items() if policy is value), value)
    checked = option_value(path, name, value)
    if name != "defines" or not isinstance(value, dict):
        return checked
    if [] in value.values():
        raise InputError(f"{path}: 'defines' has an empty list")
    return {key: item if isinstance(item, list) else checked[key] for key, item in value.items()}


def _each_defines(model: str, defines: dict[str, Any]) -> Iterator[dict[str, str | None]]:
    """A list is an axis, unless the model takes it as an array."""
    # Python can take a list for anything, so there only a list of lists gives one.
    arrays = () if is_python(model, None) else _taken_as_arrays(model, defines)
    axes = [v if isinstance(v, list) and name not in arrays else [v] for name, v in defines.items()]
    for values in itertools.product(*axes):
        yield {name: None if own is None else as_text(own) for name, own in zip(defines, values, strict=True)}


def _taken_as_arrays(model: str, defines: dict[str, Any]) -> tuple[str, ...]:
    """The most lists that can stand whole for their names, so that the model still reads."""
    lists = [name for name, value in defines.items() if isinstance(value, list)]
    flat = [name for name in lists if not any(isinstance(item, list) for item in defines[name])]
    choices = (names for size in range(len(flat), 0, -1) for names in itertools.combinations(flat, size))
    for arrays in itertools.islice(choices, _MOST_READINGS):
        # It takes long to import, and most sweeps have no such list.
        from iocheck.problems.loading import Loader, Reading

        firsts = {name: defines[name][0] for name in lists if name not in arrays}
        with suppress(InputError):
            Loader(model, Reading(defines=defines | firsts)).subject(checks=False)
            return arrays
    return ()


def _check(path: str, name: str, value: Any) -> None:
    """A mistake in the file stops the sweep before its first cell."""
    try:
        if name in CHOICES and not callable(value):
            check_choice(name, value)
        elif name in Options.__annotations__:
            Options(**{name: value})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _cells(command: str, models: Sequence[str | Problem], axes: dict[str, list[Any]]) -> Iterator[Cell]:
    for model in models:
        own = dict(axes)
        if "defines" in axes and isinstance(model, str):
            each = (defines for table in axes["defines"] for defines in _each_defines(model, table))
            own["defines"] = list(itertools.islice(each, _MOST_CELLS + 1))
        for values in itertools.product(*own.values()):
            options = dict(zip(own, values, strict=True))
            if (options.get("mode"), options.get("algorithm")) not in IMPOSSIBLE:
                yield Cell(command, model, options)
