"""What the arrays of a graph must look like. Whatever could be meant in two ways is refused."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from iocheck.errors import InputError
from iocheck.export.contents import slices
from iocheck.export.formats import INDICES, INDPTR
from iocheck.search import model as flags
from iocheck.text.source import printable

ARRAYS = (INDPTR, INDICES, "accepting", "failure", "initial", "layer")
FAILURES = flags.ASSERTION | flags.INVARIANT | flags.ERROR
# What people call the arrays on which a verdict depends.
_OTHER_NAMES = {
    "accepting": ("accept", "accepts", "accepted", "acceptance", "is_accepting", "final"),
    "failure": ("failures", "fail", "failed", "is_failure"),
    "initial": ("init", "initials", "is_initial", "start", "starts"),
}


def check_names(path: str, present: Iterable[str]) -> None:
    """A check would be dropped in silence if its array were under another name."""
    names = list(present)
    for wanted, others in _OTHER_NAMES.items():
        for name in names if wanted not in names else ():
            last = name.rpartition("/")[2].lower().removesuffix("_states").removesuffix("_nodes")
            if last in (wanted, *others):
                raise InputError(
                    f"{path} has '{printable(name)}' but no '{wanted}', which is the name that counts; "
                    f"rename it, or add '{wanted}'"
                )


def check_shapes(path: str, arrays: Mapping[str, Any]) -> None:
    if INDPTR not in arrays or INDICES not in arrays:
        raise InputError(f"{path} is no graph: it lacks '{INDPTR}' or '{INDICES}', which --save-edges writes")
    for name, array in arrays.items():
        if len(getattr(array, "shape", ())) != 1 or array.dtype.kind not in "iub":
            raise InputError(f"{path}: '{name}' must be a one-dimensional array of integers")
        if is_mask(array) and name in (INDPTR, INDICES, "layer"):
            raise InputError(f"{path}: '{name}' must hold integers, not Booleans")
        is_by_node = name in ("accepting", "failure", "layer") or is_mask(array)
        if is_by_node and array.shape[0] != arrays[INDPTR].shape[0] - 1:
            raise InputError(
                f"{path}: '{name}' must have an entry for each node, which is one entry fewer than '{INDPTR}'"
            )
    if arrays[INDPTR].shape[0] < 2:
        raise InputError(f"{path}: the graph has no node")


def is_mask(array: Any) -> bool:
    return bool(array.dtype.kind == "b")


def _range(array: Any) -> tuple[int, int]:
    ends = [(int(values.min()), int(values.max())) for _, values in slices(array)]
    return min(low for low, _ in ends), max(high for _, high in ends)


def _lists_each_node(array: Any) -> bool:
    nodes = array.shape[0]
    if _range(array) != (0, nodes - 1):
        return False
    is_listed = np.zeros(nodes, bool)
    for _, values in slices(array):
        is_listed[values] = True
    return bool(is_listed.all())


def check_values(path: str, arrays: Mapping[str, Any]) -> Iterator[str]:
    """Yields warnings."""
    nodes = arrays[INDPTR].shape[0] - 1
    initial, accepting, failure = (arrays.get(name) for name in ("initial", "accepting", "failure"))
    if initial is not None and not is_mask(initial) and initial.shape[0] == nodes > 1:
        low, high = _range(initial)
        if (low, high) == (0, 1) and nodes == 2:
            yield f"warning: {printable(path)}: 'initial' is read as the nodes 0 and 1; a mask must be Boolean"
        elif low >= 0 and high <= 1:
            raise InputError(
                f"{path}: 'initial' has a 0 or 1 for each node, so it may be a mask or a list of nodes; "
                "store a mask as Booleans, or list each initial node once"
            )
    if accepting is not None and nodes > 2 and _lists_each_node(accepting):
        raise InputError(
            f"{path}: 'accepting' looks like a list of nodes, but must be a mask; store it as Booleans"
        )
    if failure is not None and any(
        (values.astype(np.int64) & ~FAILURES).any() for _, values in slices(failure)
    ):
        raise InputError(
            f"{path}: 'failure' must be 0, or a sum of 1 (an assertion), 2 (the invariant) and 4 (a model error)"
        )


def has_property(path: str, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> bool:
    stated = attributes.get("has_property")
    if stated is None:
        return "accepting" in arrays
    if not (isinstance(stated, int | np.integer | np.bool_) and stated in (0, 1)):
        raise InputError(
            printable(f"{path}: the attribute 'has_property' must be a Boolean, not {stated!r:.40}")
        )
    if stated and "accepting" not in arrays:
        raise InputError(f"{path}: the attribute 'has_property' is true, but there is no 'accepting'")
    return bool(stated)


def has_accepting_nodes(arrays: Mapping[str, Any]) -> bool:
    return "accepting" in arrays and _range(arrays["accepting"]) != (0, 0)
