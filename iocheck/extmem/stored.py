"""The classes that a checkpoint may name."""

from typing import TypeVar

T = TypeVar("T")

DURABLE: dict[str, type] = {}


def durable(cls: type[T]) -> type[T]:
    """Let checkpoints hold this dataclass. Its name and fields are then part of the format."""
    DURABLE[cls.__name__] = cls
    return cls
