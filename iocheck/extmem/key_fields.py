"""The fields of a key, by whose values rows are placed at ranks."""

from typing import NamedTuple

from iocheck.native.records import offsets


class KeyField(NamedTuple):
    """Its value is `((key[word] >> shift & mask) + base) & wrap`."""

    base: int
    mask: int
    shift: int
    word: int
    wrap: int


KEY_FIELD = offsets(KeyField)
