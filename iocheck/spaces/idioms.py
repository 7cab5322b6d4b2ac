"""What can be seen in a function's bytecode that numba lacks, or would take in a way that its writer did not mean."""

from __future__ import annotations

import dis
import itertools
from collections.abc import Iterable, Iterator
from types import CodeType
from typing import Any

_UNCHECKED = {"flat", "as_strided", "ctypes", "carray", "farray"}


def _all(items: Iterable[Any]) -> bool:
    for item in items:  # noqa: SIM110
        if not item:
            return False
    return True


def _any(items: Iterable[Any]) -> bool:
    for item in items:  # noqa: SIM110
        if item:
            return True
    return False


# For built-in functions that numba lacks.
STAND_INS = {"all": _all, "any": _any}


def with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from with_inner(constant)


def unsupported(code: CodeType) -> str | None:
    """Why it cannot be compiled, if that shows already."""
    parts = list(with_inner(code))
    instructions = [own for part in parts for own in dis.get_instructions(part)]
    if code.co_kwonlyargcount:
        return "it has keyword-only arguments"
    if unchecked := _UNCHECKED.intersection(name for part in parts for name in part.co_names):
        return f"indices of '{min(unchecked)}' cannot be checked; 'ravel' and 'reshape' give such views"
    if any(part.co_name == "<genexpr>" for part in parts):
        return "it has a generator expression; put that in square brackets, as in sum([x for x in state])"
    if any(own.opname == "LOAD_GLOBAL" and own.argval == "print" for own in instructions):
        return "it prints; call it yourself on an array to see what it does, or use 'iocheck.simulate'"
    if any(own.opname in ("BUILD_MAP", "BUILD_CONST_KEY_MAP") for own in instructions):
        return "it makes a dict; use an array or a list"
    return None


def rebinds_state(code: CodeType) -> bool:
    """Whether it gives its first argument another value, other than by an operator such as `+=`, which works in place."""
    return any(
        store.opname.startswith(("STORE_FAST", "STORE_DEREF"))
        and code.co_varnames[0] in (store.argval if isinstance(store.argval, tuple) else (store.argval,))[:1]
        and not (before.opname == "BINARY_OP" and before.argrepr.endswith("="))
        for before, store in itertools.pairwise(dis.get_instructions(code))
    )
