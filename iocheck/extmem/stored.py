"""The classes that a checkpoint may hold, under names that do not depend on Python's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")


class Stored(NamedTuple):
    """`attributes` gives the Python name for each stored name of a field."""

    name: str
    cls: type
    attributes: dict[str, str]


BY_NAME: dict[str, Stored] = {}
BY_CLASS: dict[type, Stored] = {}


def stored(name: str, /, **field_names: str) -> Callable[[type[T]], type[T]]:
    """Let checkpoints hold a dataclass, as `name`.

    A field that is renamed in Python keeps its stored name through `new_name="stored_name"`. Any other
    change needs a new format, with its step in `checkpoint/migrations.py`.
    """

    def register(cls: Any) -> Any:
        assert name not in BY_NAME, f"two classes are stored as {name}"
        attributes = {field_names.get(field.name, field.name): field.name for field in fields(cls)}
        BY_NAME[name] = BY_CLASS[cls] = Stored(name, cls, attributes)
        return cls

    return register
