"""Options as text: TOML files whose keys are options, and the values of `-D`."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from iocheck.errors import InputError, suggestion
from iocheck.options import REPEATED, as_text
from iocheck.text.source import names_file, printable, read_source

_TEXT = ("text", (str,))
_FLAG = ("true or false", (bool,))
_WHOLE = ("a whole number", (int,))
_SIZE = ('a size such as "512M"', (str, int))
_SECONDS = ("a number", (int, float))
PATHS = ("include", "scratch", "ltl_file", "trace", "io_log", "report_file", "save")
TEXTS_OR_PATHS = ("ltl", "invariant")
KEYS: dict[str, tuple[str, tuple[type, ...]]] = {
    **dict.fromkeys(
        (
            "mode",
            "algorithm",
            "merge",
            "progress",
            "overflow",
            "language",
            "without",
            *TEXTS_OR_PATHS,
            *PATHS,
        ),
        _TEXT,
    ),
    **dict.fromkeys(
        ("por", "fair", "direct_io", "deadlock", "json", "save_edges", "resume", "keep", "coverage"), _FLAG
    ),
    **dict.fromkeys(("plain", "shortest", "safety", "no_deadlock", "non_progress"), _FLAG),
    **dict.fromkeys(("memory", "buffer", "block_size", "max_disk"), _SIZE),
    **dict.fromkeys(("checkpoint_every", "max_time"), _SECONDS),
    "workers": _WHOLE,
    "property": ("a number or a name", (int, str)),
    "defines": ("a table such as {N = 3}", (dict, list)),
}


def warn_of_repeat(name: str, earlier: object, later: object) -> None:
    if earlier != later:
        print(printable(f"warning: {name} is given twice; {later} counts, not {earlier}"), file=sys.stderr)


def parse_defines(items: Sequence[str]) -> dict[str, str | None]:
    """A name without a value gets None."""
    defines: dict[str, str | None] = {}
    for name, sign, text in (item.partition("=") for item in items):
        value = text if sign else None
        warn_of_repeat(f"-D {name}", defines.get(name, value), value)
        defines[name] = value
    return defines


def _read_toml(path: str) -> dict[str, Any]:
    # Most runs have no config, and start sooner without it.
    import tomllib

    try:
        return tomllib.loads(read_source(path, "TOML file").text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def _key_name(path: str, key: str, known: Iterable[str] = KEYS) -> str:
    """Keys may be written with `-`, as on the command line, or with `_`."""
    name = {"D": "defines", "I": "include"}.get(key, key.replace("-", "_"))
    known = list(known)
    if name not in known:
        hint = suggestion(key, [candidate.replace("_", "-") for candidate in known])
        raise InputError(f"{path}: unknown key '{printable(key)}'{hint}")
    return name


def named_values(path: str, known: Iterable[str] = KEYS) -> dict[str, Any]:
    """The entries of a TOML file, by the names of their options."""
    return by_option_names(path, _read_toml(path), known)


def by_option_names(path: str, entries: Mapping[str, Any], known: Iterable[str]) -> dict[str, Any]:
    values = {}
    for key, value in entries.items():
        name = _key_name(path, key, known)
        if name in values:
            raise InputError(f"{path}: '{printable(key)}' is given twice, in two spellings")
        values[name] = value
    return values


def option_value(path: str, name: str, value: Any) -> Any:
    """The checked value. A relative path is taken from the folder of the file."""
    wanted, types = KEYS[name]
    if type(value) not in types or "\0" in str(value):
        raise InputError(f"{path}: '{name.replace('_', '-')}' must be {wanted}, not {value!r}")
    if name == "defines":
        pairs = parse_defines(list(map(str, value))) if isinstance(value, list) else value
        return {key: None if item is None else as_text(item) for key, item in pairs.items()}
    is_path = name in PATHS or (name in TEXTS_OR_PATHS and names_file(beside(path, value)))
    return beside(path, value) if is_path else value


def beside(path: str, other: str) -> str:
    return str(Path(path).parent / os.path.expanduser(other))


def option_values(path: str, name: str, value: Any) -> list[Any]:
    """As `option_value`, for an option that may be repeated."""
    if value == []:
        raise InputError(f"{path}: '{name.replace('_', '-')}' is an empty list, so nothing would be checked")
    return [option_value(path, name, item) for item in (value if isinstance(value, list) else [value])]


def _read_config(path: str) -> dict[str, Any]:
    return {
        name: option_values(path, name, value)
        if name in (*REPEATED, "include")
        else option_value(path, name, value)
        for name, value in named_values(path).items()
    }


def with_config(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options of the command line, over those of its `--config` files."""
    layers = [(path, _read_config(path)) for path in given.get("config", ())]
    values: dict[str, Any] = {"defines": {}}
    origins: dict[str, str] = {}
    for origin, layer in (*layers, ("the command line", given)):
        for name in REPEATED:
            if name in layer and any(value not in layer[name] for value in values.get(name, ())):
                flag = f"--{name.replace('_', '-')}"
                note = f"note: {flag} of {origin} replaces that of {origins[name]}, which is not checked"
                print(printable(note), file=sys.stderr)
        folders = [*layer.get("include", ()), *values.get("include", ())]
        values = {**values, **layer, "defines": values["defines"] | layer.get("defines", {})}
        values |= {"include": folders} if folders else {}
        origins |= dict.fromkeys(layer, origin)
    return values
