"""The classes that a checkpoint may hold, under names that do not depend on Python's."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import fields
from enum import Enum, auto
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")


class OnMove(Enum):
    """What becomes of a stage with such a state when a checkpoint moves to another number of ranks."""

    # The state says how far one rank has come in its own rows, so the stage starts over.
    RESTART = auto()
    # The same, and a finished result of this class is made again too.
    REMAKE = auto()
    # The state means the same wherever the rows are.
    KEEP = auto()
    # So it does, but the stage's calls start over.
    KEEP_WITHOUT_CALLS = auto()


class Stored(NamedTuple):
    """`attributes` gives the Python name for each stored name of a field."""

    name: str
    cls: type
    attributes: dict[str, str]
    on_move: OnMove
    local_fields: Collection[str]


BY_NAME: dict[str, Stored] = {}
BY_CLASS: dict[type, Stored] = {}


def stored(
    name: str,
    on_move: OnMove = OnMove.RESTART,
    *,
    local_fields: Collection[str] = (),
    renamed: Mapping[str, str] | None = None,
) -> Callable[[type[T]], type[T]]:
    """Let checkpoints hold a dataclass, as `name`. A move gives the `local_fields` their defaults.

    `renamed` has the stored names of fields that Python calls otherwise. Any other change needs a new format, with
    its migration in `checkpoint/migrations.py`.
    """

    def register(cls: Any) -> Any:
        assert name not in BY_NAME, f"two classes are stored as {name}"
        attributes = {(renamed or {}).get(field.name, field.name): field.name for field in fields(cls)}
        BY_NAME[name] = BY_CLASS[cls] = Stored(name, cls, attributes, on_move, local_fields)
        return cls

    return register
