"""Functions as data, with all that they refer to.

So a notebook's function can go to another process, and a change to a helper or a table changes the digest.
"""

from __future__ import annotations

import builtins
import collections
import dis
import enum
import hashlib
import importlib
import marshal
import numbers
import pickle
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from iocheck.errors import InputError
from iocheck.spaces.idioms import STAND_INS, unsupported, with_inner

# numba knows their functions, so they are referred to by name.
_LIBRARIES = {"builtins", "cmath", "math", "numba", "numpy", "operator", "_operator"}
# numba's tuples are short, so a longer one becomes an array.
_LONGEST_TUPLE = 64
# The attributes that code takes of something, and those that it takes of them in turn.
Uses = dict[str, "Uses"]
# Among them, this stands for a use of the thing itself.
_ITSELF = ""
_NUMBA_WRAPPERS = (
    "numba.core.registry",
    "numba.core.ccallback",
    "numba.core.extending",
    "numba.np",
    "numba.typed",
)


@dataclass(frozen=True)
class Table:
    number: int


@dataclass(frozen=True)
class Library:
    """A module of a library, or else something in one, pickled by its name."""

    module: str = ""
    member: bytes = b""


@dataclass(frozen=True)
class Namespace:
    """Of a module or an object of the user's, the attributes that are used."""

    attributes: Mapping[str, Any]


@dataclass(frozen=True)
class Record:
    """A named tuple, or its class if there are no `values`."""

    names: tuple[str, ...]
    values: tuple[Any, ...] | None


@dataclass(frozen=True)
class Function:
    """`meaning` is a digest of the code without its names of files and its lines."""

    meaning: str
    globals: Mapping[str, Any]
    cells: tuple[Any, ...]
    defaults: tuple[Any, ...]
    code: bytes = field(compare=False)


class Freezer:
    """`tables` are read-only arrays with the numbers of the arrays and lists that it has met.

    `lists` has the numbers of those that were no arrays.
    """

    def __init__(self) -> None:
        self.tables: list[np.ndarray] = []
        self.lists: list[int] = []
        # By identity, each with its original, which must live for that to stay unique.
        self._frozen: dict[int, tuple[Any, Any]] = {}
        self._open: list[FunctionType] = []

    def function(self, given: Any, role: str) -> Function:
        # A function that numba has been asked to compile is compiled again, with checks.
        function = getattr(given, "py_func", given)
        if not isinstance(function, FunctionType):
            raise InputError(f"'{role}' must be a function made by 'def' or 'lambda', not {given!r}")
        if given is not function and (given.locals or not given._can_compile):
            raise _refusal(
                function,
                "its decorator gives types, which would be lost; leave it out, and convert in the code",
            )
        if function in self._open:
            raise _refusal(function, "it is recursive, which could overflow the stack; use a loop")
        if id(function) not in self._frozen:
            self._open.append(function)
            self._frozen[id(function)] = function, self._function(function)
            self._open.pop()
        return self._frozen[id(function)][1]

    def _function(self, function: FunctionType) -> Function:
        code = function.__code__
        if why := unsupported(code):
            raise _refusal(function, why)
        names = {}
        for name, uses in _uses(code, "LOAD_GLOBAL").items():
            if name in function.__globals__:
                names[name] = self._value(function.__globals__[name], name, uses)
            elif name in STAND_INS:
                names[name] = self.function(STAND_INS[name], name)
            elif not hasattr(builtins, name):
                raise _refusal(function, f"'{name}' is not defined")
        free = _uses(code, "LOAD_DEREF")
        cells = []
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            if cell == CellType():
                raise _refusal(function, f"'{name}' has no value yet")
            cells.append(self._value(cell.cell_contents, name, free.get(name, {})))
        defaults = tuple(self._value(value, "a default", {}) for value in function.__defaults__ or ())
        return Function(_hash(_meaning(code)), names, tuple(cells), defaults, marshal.dumps(code))

    def _value(self, value: Any, name: str, uses: Uses) -> Any:
        if isinstance(value, enum.IntEnum):
            return int(value)
        if value is None or type(value) in (bool, int, float, complex, str) or isinstance(value, np.generic):
            return value
        if isinstance(value, np.ndarray | list | tuple | range | bytes | set | frozenset):
            if id(value) not in self._frozen:
                self._frozen[id(value)] = value, self._collection(value, name)
            return self._frozen[id(value)][1]
        home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None) or ""
        if "random" in (*home.split("."), *(uses if home == "numpy" else ())):
            raise _refusal(
                self._open[-1], "it takes random numbers, but a step must depend on the state alone"
            )
        is_in_library = home.partition(".")[0] in _LIBRARIES or isinstance(value, np.ufunc | np.dtype)
        # A function that numba has wrapped holds code of the user's, which would be neither checked nor in the digest.
        if is_in_library and not type(value).__module__.startswith(_NUMBA_WRAPPERS):
            return Library(home) if isinstance(value, ModuleType) else Library(member=pickle.dumps(value))
        if isinstance(getattr(value, "py_func", value), FunctionType):
            return self.function(value, name)
        if isinstance(value, type) and hasattr(value, "_fields"):
            if getattr(value, "_field_defaults", None):
                raise _refusal(
                    self._open[-1], f"the named tuple '{name}' has defaults, which numba does not know"
                )
            return Record(value._fields, None)
        if uses and _ITSELF not in uses and not isinstance(value, Mapping):
            if missing := [own for own in uses if not hasattr(value, own)]:
                raise _refusal(self._open[-1], f"'{name}' has no attribute '{missing[0]}'")
            return Namespace(
                {own: self._value(getattr(value, own), f"{name}.{own}", uses[own]) for own in uses}
            )
        raise _refusal(
            self._open[-1],
            f"'{name}' is a {type(value).__name__}, and not a number, array, list, tuple or function",
        )

    def _collection(self, value: Any, name: str) -> Any:
        if hasattr(value, "_fields"):
            return Record(value._fields, self._items(value, name))
        if isinstance(value, np.ndarray):
            if type(value) not in (np.ndarray, np.memmap):
                raise _refusal(self._open[-1], f"'{name}' is a {type(value).__name__}, and no plain array")
            if value.dtype.kind not in "biufc":
                raise _refusal(self._open[-1], f"'{name}' is an array of {value.dtype}, and not of numbers")
            return self._table(value)
        items = sorted(value, key=repr) if isinstance(value, set | frozenset) else list(value)
        shape = _shape(items)
        is_short_tuple = isinstance(value, tuple) and len(items) <= _LONGEST_TUPLE
        if shape is not None and not (is_short_tuple and _is_uniform(value)):
            array = np.array(items) if 0 not in shape else np.empty(shape, np.int64)
            table = self._collection(array, name)
            self.lists.append(table.number)
            return table
        if shape is None and all(
            isinstance(item, list | tuple | range) and not hasattr(item, "_fields") for item in items
        ):
            # Rows of different lengths can be indexed only if they are arrays, which are all of one type.
            items = list(map(list, items))
        return self._items(items, name)

    def _items(self, items: Iterable[Any], name: str) -> tuple[Any, ...]:
        return tuple(self._value(item, name, {}) for item in items)

    def _table(self, array: np.ndarray) -> Table:
        own = np.array(array, array.dtype.newbyteorder("="), order="C")
        own.flags.writeable = False
        self.tables.append(own)
        return Table(len(self.tables) - 1)


def _shape(value: Any) -> tuple[int, ...] | None:
    """That of a rectangular nest of numbers."""
    if isinstance(value, numbers.Number | np.bool_):
        return ()
    if isinstance(value, np.ndarray):
        return value.shape
    if not isinstance(value, list | tuple | range) or hasattr(value, "_fields"):
        return None
    shapes = set(map(_shape, value)) or {()}
    inner = shapes.pop()
    return None if shapes or inner is None else (len(value), *inner)


def _is_uniform(value: Sequence[Any]) -> bool:
    """Whether numba can index such a tuple with a variable."""
    return len(set(map(type, value))) == 1


def _uses(code: CodeType, loading: str) -> Uses:
    """The names that it and the functions within it load by that instruction."""
    uses: Uses = {}
    for own in with_inner(code):
        last: Uses | None = None
        for instruction in dis.get_instructions(own):
            if last is not None and instruction.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                last = last.setdefault(instruction.argval, {})
            elif instruction.opname != "EXTENDED_ARG":
                if last is not None:
                    last[_ITSELF] = {}
                last = uses.setdefault(instruction.argval, {}) if instruction.opname == loading else None
    return uses


def _meaning(constant: Any) -> Any:
    if isinstance(constant, frozenset):
        return sorted(map(repr, constant))
    if not isinstance(constant, CodeType):
        return constant
    code = constant
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    return code.co_code, code.co_exceptiontable, code.co_argcount, names, list(map(_meaning, code.co_consts))


def _hash(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


def digest(frozen: Any) -> str:
    """It changes with all that the value means, but the contents of its tables."""

    def described(value: Any) -> Any:
        if is_dataclass(value):
            return type(value).__name__, [
                described(getattr(value, own.name)) for own in fields(value) if own.compare
            ]
        if isinstance(value, Mapping):
            return {name: described(item) for name, item in value.items()}
        return list(map(described, value)) if isinstance(value, tuple) else value

    return _hash([sys.implementation.cache_tag, described(frozen)])


def _refusal(function: FunctionType, why: str) -> InputError:
    code = function.__code__
    return InputError(f"{code.co_filename}:{code.co_firstlineno}: '{code.co_name}' cannot be compiled: {why}")


class Thawer:
    """It makes functions again, and passes each through `finish`."""

    def __init__(
        self, tables: Sequence[np.ndarray], finish: Callable[[FunctionType], Any] = lambda own: own
    ) -> None:
        self._tables = tables
        self._finish = finish
        self._functions: dict[int, Any] = {}
        self._classes: dict[tuple[str, ...], Any] = {}

    def value(self, frozen: Any) -> Any:
        if isinstance(frozen, tuple):
            return tuple(map(self.value, frozen))
        if isinstance(frozen, Table):
            return self._tables[frozen.number]
        if isinstance(frozen, Library):
            return importlib.import_module(frozen.module) if frozen.module else pickle.loads(frozen.member)
        if isinstance(frozen, Namespace):
            # numba takes the attributes of a module for constants.
            module = ModuleType("constants")
            vars(module).update({name: self.value(item) for name, item in frozen.attributes.items()})
            return module
        if isinstance(frozen, Record):
            # numba takes tuples for the same type only if they are of one class.
            kind = self._classes.setdefault(frozen.names, collections.namedtuple("Record", frozen.names))
            return kind if frozen.values is None else kind(*self.value(frozen.values))
        if isinstance(frozen, Function):
            if id(frozen) not in self._functions:
                self._functions[id(frozen)] = self._finish(self._function(frozen))
            return self._functions[id(frozen)]
        return frozen

    def _function(self, frozen: Function) -> FunctionType:
        names = {name: self.value(item) for name, item in frozen.globals.items()}
        names |= {"__name__": "space", "__builtins__": builtins}
        cells = tuple(map(CellType, self.value(frozen.cells)))
        return FunctionType(
            marshal.loads(frozen.code), names, None, self.value(frozen.defaults) or None, cells
        )
