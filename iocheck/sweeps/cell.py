"""One run of a sweep, and the key by which a table knows it."""

from __future__ import annotations

import hashlib
import inspect
import json
import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from iocheck.config import TEXTS_OR_PATHS
from iocheck.errors import InputError
from iocheck.merge_policies import Policy, Renamed, name_of
from iocheck.options import READING, REPEATED, is_python
from iocheck.text.source import names_file

if TYPE_CHECKING:
    from iocheck.api import Problem

_INCLUDE = re.compile(rb"""^[ \t]*#[ \t]*include[ \t]*["<]([^">\n\0]+)""", re.M)


class Cell(NamedTuple):
    """From the API, the model may be a problem and the option `merge` a function."""

    command: str
    model: str | Problem
    options: dict[str, Any]

    @property
    def name(self) -> str:
        return self.model if isinstance(self.model, str) else self.model.name

    @property
    def reading(self) -> dict[str, Any]:
        return {name: value for name, value in self.options.items() if name in READING}

    @property
    def has_objects(self) -> bool:
        """Whether no command line can give it."""
        return not isinstance(self.model, str) or callable(self.options.get("merge"))

    def pickled(self) -> bytes:
        return _by_value(self, _unwrapped(self.options.get("merge")))

    def as_text(self) -> Cell:
        """With names in place of its objects."""
        merge = {"merge": name_of(self.options["merge"])} if "merge" in self.options else {}
        return Cell(self.command, self.name, self.options | merge)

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
        return [self.command, "--json", *words, "--", self.name]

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
        inputs = list(self._values("ltl_file"))
        if isinstance(self.model, str):
            inputs = [self.model, *inputs, *_included(self.model, self._values("include"))]
        if callable(options.get("merge")):
            options["merge"] = [name_of(options["merge"]), _policy_digest(_unwrapped(options["merge"]))]
        if not isinstance(self.model, str) or is_python(self.model, self.options.get("language")):
            options["identity"] = [Path(self.name).name, _identity(self)]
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


def _identity(cell: Cell) -> Any:
    """What a space means, which its file alone may not say, or what a loaded problem does."""
    from iocheck.api import load, subject_of
    from iocheck.problems.subject import Aims

    with suppress(InputError):
        problem = load(cell.model, **cell.reading) if isinstance(cell.model, str) else cell.model
        return subject_of(problem).searched(Aims(plain=True)).identity()
    return None


def _unwrapped(policy: Any) -> Any:
    return policy.policy if isinstance(policy, Renamed) else policy


def _by_value(whole: object, policy: object) -> bytes:
    """The policy's module would otherwise be imported anew, with the values that it had at first."""
    import cloudpickle

    module = (
        sys.modules.get(getattr(policy, "__module__", None) or "") if inspect.isfunction(policy) else None
    )
    if module is None or module.__name__ in cloudpickle.list_registry_pickle_by_value():
        return cloudpickle.dumps(whole)
    cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(whole)
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def _policy_digest(policy: Policy) -> str:
    """A pickle may differ from one process to the next, so it serves only where nothing better does."""
    from iocheck.spaces.freezing import Freezer, digest

    with suppress(InputError):
        freezer = Freezer()
        return digest((freezer.function(policy, "merge"), *(table.tolist() for table in freezer.tables)))
    return hashlib.sha256(_by_value(policy, policy)).hexdigest()
