"""The list of a saved state space's arrays, with checksums, by which it proves itself whole."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

_SLICE_VALUES = 1 << 19


class Checksum:
    """The SHA-256 of an array's values, little-endian and row by row."""

    def __init__(self) -> None:
        self._digest = hashlib.sha256()

    def add(self, values: np.ndarray) -> None:
        self._digest.update(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).tobytes())

    def entry(self, array: Any) -> dict[str, Any]:
        return {
            "shape": list(array.shape),
            "dtype": np.dtype(array.dtype).name,
            "sha256": self._digest.hexdigest(),
        }


def slices(array: Any) -> Iterator[tuple[int, np.ndarray]]:
    """An array of a file in parts of bounded size, each with its first row's number."""
    rows = max(1, _SLICE_VALUES // int(np.prod(array.shape[1:])))
    if (chunks := getattr(array, "chunks", None)) and chunks[0] <= rows:
        rows -= rows % chunks[0]
    for start in range(0, array.shape[0], rows):
        yield start, np.asarray(array[start : start + rows])


def contents(entries: Mapping[str, Any], has_property: bool) -> dict[str, Any]:
    return {"arrays": dict(entries), "has_property": has_property}


def find_damage(root: Any, attributes: Mapping[str, Any]) -> str | None:
    """What is wrong with a Zarr group or HDF5 file that should have a list of its contents."""
    try:
        listed = attributes["contents"]
        listed = json.loads(listed) if isinstance(listed, str) else listed
        entries = dict(listed["arrays"])
        has_property = listed["has_property"]
    except (KeyError, TypeError, ValueError):
        return "its attribute 'contents' is missing or malformed"
    if attributes.get("has_property") != has_property:
        return "its attribute 'has_property' has changed"
    for name, entry in entries.items():
        for part in (name.partition("/")[0], name):
            if part not in root:
                return f"'{part}' is missing"
        checksum = Checksum()
        for _, values in slices(root[name]):
            checksum.add(values)
        if checksum.entry(root[name]) != entry:
            return f"'{name}' does not match its checksum, so a part of it is missing or has changed"
    return None
