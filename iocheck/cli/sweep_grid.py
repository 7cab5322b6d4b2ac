"""The cells that a sweep's TOML file describes."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from iocheck.cli.config import KEYS, TEXTS_OR_PATHS, beside, named_values, option_value, option_values
from iocheck.errors import InputError
from iocheck.options import CHOICES, IMPOSSIBLE, REPEATED, Options, as_text, check_choice
from iocheck.text.source import names_file

_OWN_KEYS = ("models", "command", "output")
_NOT_FOR_CELLS = ("json", "trace", "io_log", "report_file", "save", "save_edges")
_PLURALS = {
    "algorithms": "algorithm",
    "modes": "mode",
    "buffers": "buffer",
    "block_sizes": "block_size",
    "merges": "merge",
}
_INCLUDE = re.compile(rb"""^[ \t]*#[ \t]*include[ \t]*["<]([^">\n\0]+)""", re.M)
_MOST_CELLS = 100_000
_MOST_READINGS = 64


class Cell(NamedTuple):
    command: str
    model: str
    options: dict[str, Any]

    def _values(self, name: str) -> list[Any]:
        value = self.options.get(name, [])
        return value if isinstance(value, list) else [value]

    def arguments(self) -> list[str]:
        words = [
            f"-D{name}" if value is None else f"-D{name}={value}"
            for name, value in self.options.get("defines", {}).items()
        ]
        words += (f"-I{folder}" for folder in self._values("include"))
        for name in self.options:
            for value in self._values(name):
                if name not in ("defines", "include") and value is not False:
                    words.append(f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}"))
        return [self.command, "--json", *words, "--", self.model]

    def options_by_report(self, reports: int) -> list[dict[str, Any]]:
        """Where a list has given a report for each of its values, each has only its own."""
        for name, values in self.options.items():
            if name in REPEATED and isinstance(values, list) and len(values) == reports:
                return [self.options | {name: value} for value in values]
        return [self.options] * reports

    def key(self) -> str:
        """It changes with the options that matter and with the files' contents, but not with their folder."""
        options = {
            name: value
            for name, value in self.options.items()
            if name not in ("scratch", "ltl_file", "include", "resume", "progress")
        }
        inputs = [self.model, *self._values("ltl_file"), *_included(self.model, self._values("include"))]
        for name in TEXTS_OR_PATHS:
            if paths := list(filter(names_file, self._values(name))):
                inputs += paths
                del options[name]
                if texts := [value for value in self._values(name) if value not in paths]:
                    options[name] = texts
        files = [(Path(path).name, _digest(path)) for path in inputs if path]
        return hashlib.sha256(
            json.dumps([self.command, files, options], sort_keys=True).encode()
        ).hexdigest()[:24]


def _included(model: str, folders: list[str]) -> list[str]:
    """All files that the model may include, whichever branches of its `#if`s are taken."""
    found = [model]
    for path in found:
        with suppress(OSError):
            for name in _INCLUDE.findall(Path(path).read_bytes()):
                paths = (Path(folder, os.fsdecode(name)) for folder in (os.path.dirname(path), *folders))
                found += {os.path.realpath(own) for own in paths if own.is_file()} - set(found)
    return sorted(found[1:])


def _digest(path: str) -> str:
    digest = hashlib.sha256()
    with suppress(OSError):
        for file in sorted(Path(path).rglob("*")) if os.path.isdir(path) else [Path(path)]:
            if file.is_file():
                with open(file, "rb") as content:
                    digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


class Grid(NamedTuple):
    cells: list[Cell]
    output: str


def read_grid(path: str) -> Grid:
    known = [*(name for name in KEYS if name not in _NOT_FOR_CELLS), *_OWN_KEYS, *_PLURALS]
    values = named_values(path, known)
    models, command, output = (values.pop(name, None) for name in _OWN_KEYS)
    if not (isinstance(models, list) and models and all(isinstance(model, str) for model in models)):
        raise InputError(f"{path}: a sweep needs 'models', a list of file names")
    if command not in (None, "run", "explore") or not isinstance(output, str | None):
        raise InputError(f"{path}: 'command' must be \"run\" or \"explore\", and 'output' a file name")
    axes = {}
    for key, value in values.items():
        name = _PLURALS.get(key, key)
        if name in axes or value == []:
            raise InputError(f"{path}: '{name}' is given twice, or is an empty list")
        axes[name] = [_point(path, name, item) for item in (value if isinstance(value, list) else [value])]
        for item in axes[name]:
            _check(path, name, item)
    cells = list(
        itertools.islice(
            _cells(command or "run", [beside(path, model) for model in models], axes), _MOST_CELLS + 1
        )
    )
    if not 0 < len(cells) <= _MOST_CELLS:
        raise InputError(
            f"{path}: a sweep needs from 1 to {_MOST_CELLS:,} cells whose mode and algorithm go together"
        )
    return Grid(cells, beside(path, output) if output else f"{Path(path).stem}.parquet")


def _point(path: str, name: str, value: Any) -> Any:
    """A checked value of an axis. A list there makes one cell check several things."""
    if name in (*REPEATED, "include") and isinstance(value, list):
        return option_values(path, name, value)
    checked = option_value(path, name, value)
    if name != "defines" or not isinstance(value, dict):
        return checked
    if [] in value.values():
        raise InputError(f"{path}: 'defines' has an empty list")
    return {key: item if isinstance(item, list) else checked[key] for key, item in value.items()}


def _each_defines(model: str, defines: dict[str, Any]) -> Iterator[dict[str, str | None]]:
    """A list is an axis, unless the model takes it as an array."""
    arrays = _taken_as_arrays(model, defines)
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
        if name in CHOICES:
            check_choice(name, value)
        elif name in Options.__annotations__:
            Options(**{name: value})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _cells(command: str, models: list[str], axes: dict[str, list[Any]]) -> Iterator[Cell]:
    for model in models:
        own = dict(axes)
        if "defines" in axes:
            each = (defines for table in axes["defines"] for defines in _each_defines(model, table))
            own["defines"] = list(itertools.islice(each, _MOST_CELLS + 1))
        for values in itertools.product(*own.values()):
            options = dict(zip(own, values, strict=True))
            if (options.get("mode"), options.get("algorithm")) not in IMPOSSIBLE:
                yield Cell(command, model, options)
