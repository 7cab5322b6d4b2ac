"""Lists and sets from outside a function are compiled as arrays. This finds where that would change their meaning.

numba's types have no mark for that, so such an array is said to be unaligned, which its rows and slices inherit.
"""

from __future__ import annotations

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.core import ir
from numba.extending import typeof_impl

_OPERATORS = ("binop", "inplace_binop", "unary")


class ListAsArray(np.ndarray):
    pass


def _type_of(value: ListAsArray, context: Any) -> Any:
    return types.Array(from_dtype(value.dtype), value.ndim, "C", readonly=True, aligned=False)


typeof_impl.register(ListAsArray)(_type_of)


def misuse_in(function: Any) -> int | None:
    """The line of a compiled function that applies an operator to lists alone, or asks whether one is true."""
    for compiled in function.overloads.values():
        kinds = compiled.type_annotation.typemap
        for block in compiled.type_annotation.blocks.values():
            for expression in block.find_exprs():
                if _is_misuse(expression, kinds):
                    return expression.loc.line
    return None


def _is_misuse(expression: Any, kinds: Mapping[str, Any]) -> bool:
    if expression.op == "arrayexpr":
        return _has_misuse(expression.expr, kinds)
    if expression.op in _OPERATORS and expression.fn is not operator.contains:
        return _has_misuse((expression.fn, expression.list_vars()), kinds)
    is_truth = expression.op == "call" and getattr(kinds[expression.func.name], "typing_key", None) is bool
    return is_truth and _has_misuse((bool, expression.args), kinds)


def _has_misuse(operation: tuple[Any, list[Any]], kinds: Mapping[str, Any]) -> bool:
    """An operand may be another operation, whose result is an array. Beside an array, a list means one in Python too."""
    function, operands = operation
    inner = [own for own in operands if isinstance(own, tuple)]
    variables = (kinds[own.name] for own in operands if isinstance(own, ir.Var))
    arrays = [kind for kind in variables if isinstance(kind, types.Array)]
    are_lists = bool(arrays) and not inner and not any(kind.aligned for kind in arrays)
    return (are_lists and not isinstance(function, np.ufunc)) or any(_has_misuse(own, kinds) for own in inner)
