"""The cells that a sweep's TOML file describes."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from iocheck.cli.config import KEYS, TEXTS_OR_PATHS, beside, key_name, option_value, read_toml
from iocheck.errors import InputError
from iocheck.options import CHOICES, IMPOSSIBLE, Options, check_choice
from iocheck.text.source import names_file

_OWN_KEYS = ("models", "command", "output")
_NOT_FOR_CELLS = ("json", "trace", "io_log", "save", "save_edges")
_PLURALS = {
    "algorithms": "algorithm",
    "modes": "mode",
    "buffers": "buffer",
    "block_sizes": "block_size",
    "merges": "merge",
}
_MOST_CELLS = 100_000


class Cell(NamedTuple):
    command: str
    model: str
    options: dict[str, Any]

    def arguments(self) -> list[str]:
        words = [f"-D{name}={value}" for name, value in self.options.get("defines", {}).items()]
        for name, value in self.options.items():
            if name != "defines" and value is not False:
                words.append(f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}"))
        return [self.command, "--json", *words, "--", self.model]

    def key(self) -> str:
        """It changes with the options that matter and with the files' contents, but not with their folder."""
        paths = {
            name: self.options[name] for name in TEXTS_OR_PATHS if names_file(self.options.get(name, ""))
        }
        options = {
            name: value
            for name, value in self.options.items()
            if name not in ("scratch", "ltl_file", "resume", "progress", *paths)
        }
        inputs = self.model, self.options.get("ltl_file"), *paths.values()
        files = [(Path(path).name, _digest(path)) for path in inputs if path]
        return hashlib.sha256(
            json.dumps([self.command, files, options], sort_keys=True).encode()
        ).hexdigest()[:24]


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
    values = {key_name(path, key, known): value for key, value in read_toml(path).items()}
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
        axes[name] = [
            option_value(path, name, item) for item in (value if isinstance(value, list) else [value])
        ]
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
    for model, *values in itertools.product(models, *axes.values()):
        options = dict(zip(axes, values, strict=True))
        if (options.get("mode"), options.get("algorithm")) not in IMPOSSIBLE:
            yield Cell(command, model, options)
