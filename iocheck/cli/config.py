"""TOML files whose keys are options."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from iocheck.cli.arguments import parse_defines
from iocheck.errors import InputError, suggestion
from iocheck.options import as_text
from iocheck.text.source import names_file, printable, read_source

_TEXT, _FLAG, _WHOLE = ("text", (str,)), ("true or false", (bool,)), ("a whole number", (int,))
_SIZE, _SECONDS = ('a size such as "512M"', (str, int)), ("a number", (int, float))
PATHS = ("scratch", "ltl_file", "trace", "io_log", "save")
TEXTS_OR_PATHS = ("ltl", "invariant")
KEYS: dict[str, tuple[str, tuple[type, ...]]] = {
    **dict.fromkeys(("mode", "algorithm", "merge", "progress", "overflow", *TEXTS_OR_PATHS, *PATHS), _TEXT),
    **dict.fromkeys(
        ("por", "fair", "direct_io", "deadlock", "json", "save_edges", "resume", "keep", "coverage"), _FLAG
    ),
    **dict.fromkeys(("memory", "buffer", "block_size", "max_disk"), _SIZE),
    **dict.fromkeys(("checkpoint_every", "max_time"), _SECONDS),
    "workers": _WHOLE,
    "property": ("a number or a name", (int, str)),
    "defines": ("a table such as {N = 3}", (dict, list)),
}


def read_toml(path: str) -> dict[str, Any]:
    # Most runs have no config, and start sooner without it.
    import tomllib

    try:
        return tomllib.loads(read_source(path, "TOML file").text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def key_name(path: str, key: str, known: Iterable[str] = KEYS) -> str:
    """Keys may be written with `-`, as on the command line, or with `_`."""
    name, known = "defines" if key == "D" else key.replace("-", "_"), list(known)
    if name not in known:
        hint = suggestion(key, [candidate.replace("_", "-") for candidate in known])
        raise InputError(f"{path}: unknown key '{printable(key)}'{hint}")
    return name


def option_value(path: str, name: str, value: Any) -> Any:
    """The checked value. A relative path is taken from the folder of the file."""
    wanted, types = KEYS[name]
    if type(value) not in types or "\0" in str(value):
        raise InputError(f"{path}: '{name.replace('_', '-')}' must be {wanted}, not {value!r}")
    if name == "defines":
        pairs = parse_defines(list(map(str, value))) if isinstance(value, list) else value
        return {key: as_text(item) for key, item in pairs.items()}
    is_path = name in PATHS or (name in TEXTS_OR_PATHS and names_file(beside(path, value)))
    return beside(path, value) if is_path else value


def beside(path: str, other: str) -> str:
    return str(Path(path).parent / os.path.expanduser(other))


def with_config(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options of the command line, over those of its `--config` file."""
    values = {}
    if path := given.get("config"):
        for key, value in read_toml(path).items():
            name = key_name(path, key)
            values[name] = option_value(path, name, value)
    defines = {**values.get("defines", {}), **given.get("defines", {})}
    return {**values, **given, "defines": defines}
