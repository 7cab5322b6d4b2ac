"""The decorators of native code.

A kernel is a numba function over 64-bit integers and raw pointers. It allocates nothing,
and runs without the GIL. Python passes it contiguous arrays, which it indexes as if flat.

numba runs once, in a child process (`native.build`), and later runs only load the object code.
That keeps numba's start-up time and memory out of the search.
"""

import ctypes
import functools
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from iocheck.native import cache, llvm

Words = NDArray[np.int64]
Ints = NDArray[np.int32]
Shorts = NDArray[np.uint16]
Bytes = NDArray[np.uint8]
F = TypeVar("F", bound=Callable[..., Any])

ELEMENTS = {"Words": "int64", "Ints": "int32", "Shorts": "uint16", "Bytes": "uint8"}
# A group is compiled as one, and only for a run that needs it. It may call the kernels of the first three.
# A larger one would take more memory to compile than the least cap has.
GROUPS = {
    "rows": (
        "extmem.runs.sort_kernels",
        "extmem.runs.set_kernels",
        "extmem.runs.quick_kernels",
        "extmem.runs.codec_kernels",
    ),
    "runs": (
        "extmem.runs.marking_kernels",
        "extmem.runs.sieve_kernels",
        "extmem.files.block_kernels",
        "extmem.runs.reader_kernels",
        "extmem.runs.writer_kernels",
        "extmem.runs.union_kernels",
        "extmem.runs.sweep_kernels",
    ),
    "states": (
        "keys.kernels",
        "codegen.scalar.kernels",
        "codegen.scalar.automaton_kernels",
        "codegen.vector.kernels",
        "search.reach.expansion_kernels",
        "search.reach.bucket_kernels",
        "search.reach.merge_kernels",
        "search.reach.flood_kernels",
        "search.explicit_graph",
    ),
    "cycles": ("extmem.hashing.hash_kernels", "search.cycles.marks_kernels", "search.cycles.probe_kernels"),
    "propagation": (
        "search.cycles.propagation.kernels",
        "search.cycles.propagation.small_kernels",
        "search.cycles.map_pass_kernels",
    ),
    "general": (
        "codegen.general.stubborn_kernels",
        "codegen.general.kernels",
        "codegen.general.part_kernels",
        "search.walk_kernels",
    ),
    "rulesets": (
        "codegen.rulesets.kernels",
        "codegen.rulesets.canonical_kernels",
        "codegen.rulesets.part_kernels",
    ),
    "memo": (
        "codegen.memo.leaf_kernels",
        "codegen.memo.match_kernels",
        "codegen.memo.step_kernels",
        "codegen.memo.batch_kernels",
    ),
    "fairness": ("search.cycles.fair_kernels",),
    "reduction": ("codegen.reduced.choice_kernels", "codegen.reduced.block_kernels"),
    "ranks": ("extmem.runs.delivery.kernels", "extmem.runs.delivery.inbox_kernels"),
}
_OF_SETS = ("rows", "runs")
_SET_MODULES = (*GROUPS["rows"], *GROUPS["runs"])
_SHARED = tuple(
    f"native.{m}"
    for m in ("jit", "build", "llvm", "intrinsics", "lanes", "vectors", "rows", "networks", "records")
)
# Besides its own modules and the shared ones, a group's code depends on these.
_USES = {
    "rows": ("native.byte_packing",),
    "runs": ("native.byte_packing", *GROUPS["rows"]),
    "states": ("search.model", "codegen.scalar.workspace", "native.byte_packing", *_SET_MODULES),
    "cycles": ("search.model", "search.reach.expansion_kernels"),
    "propagation": ("search.model", "search.reach.expansion_kernels"),
    "general": (
        "search.model",
        "keys.kernels",
        "codegen.scalar.workspace",
        "codegen.scalar.automaton_kernels",
        "codegen.general.workspace",
        "codegen.parts",
        "codegen.scalar.part_kernels",
    ),
    "rulesets": (
        "search.model",
        "keys.kernels",
        "codegen.scalar.workspace",
        "codegen.scalar.automaton_kernels",
        "codegen.rulesets.workspace",
        "codegen.parts",
        "codegen.scalar.part_kernels",
    ),
    "memo": ("search.model", "keys.kernels", "codegen.parts", "codegen.memo.records", "native.bitmaps"),
    "fairness": ("search.model",),
    "reduction": (
        "codegen.scalar.workspace",
        "keys.kernels",
        "codegen.scalar.kernels",
        "codegen.vector.kernels",
    ),
    "ranks": ("extmem.key_fields", "native.byte_packing", *_SET_MODULES),
}
_PACKAGE = Path(__file__).parent.parent


@dataclass(frozen=True)
class Definition:
    function: Callable[..., Any]
    exported: bool = False
    variants: tuple[dict[str, int], ...] = ()
    general: bool = True
    ir: str | Callable[[], str] | None = None

    @property
    def symbol(self) -> str:
        return f"{self.function.__module__}.{self.function.__name__}".replace(".", "_")

    @property
    def parameters(self) -> dict[str, str]:
        """Parameter names, with the names of their types."""
        return {name: kind for name, kind in self.function.__annotations__.items() if name != "return"}


definitions: dict[Callable[..., Any], Definition] = {}
_library = functools.cache(llvm.Library)
_loaded: set[str] = set()
_pointer_to: Callable[[Any], Any] = (ctypes.c_char * 0).from_buffer
_loading = threading.Lock()


def helper(function: F) -> F:
    """A function that kernels call. It is always inlined."""
    definitions[function] = Definition(function)
    return function


def intrinsic(ir: str | Callable[[], str]) -> Callable[[F], F]:
    """A helper whose body is LLVM IR, for what numba cannot say. A long body is given by a function."""

    def decorate(function: F) -> F:
        definitions[function] = Definition(function, ir=ir)
        return function

    return decorate


def kernel(*variants: dict[str, int], general: bool = True) -> Callable[[F], F]:
    """A function that Python or other kernels call. Each variant is one more copy, with those arguments constant.

    Unless it is `general`, it must be called with the arguments of a variant.
    """

    def decorate(function: F) -> F:
        definition = Definition(function, exported=True, variants=variants, general=general)
        kinds = [np.dtype(ELEMENTS[t]) if t in ELEMENTS else None for t in definition.parameters.values()]
        signature = [ctypes.c_int64 if kind is None else ctypes.c_void_p for kind in kinds]
        pointers = [(i, kind) for i, kind in enumerate(kinds) if kind is not None]

        @functools.cache
        def native() -> Any:
            return ctypes.CFUNCTYPE(ctypes.c_int64, *signature)(address_of(call))

        @functools.wraps(function)
        def call(*arguments: Any) -> int:
            passed = list(arguments)
            for i, kind in pointers:
                if type(passed[i]) is not bytes:
                    if passed[i].dtype != kind:
                        raise TypeError(f"argument {i} of {function.__name__} must hold {kind}")
                    passed[i] = _pointer_to(passed[i])
            return native()(*passed)

        definitions[call] = definition
        return cast(F, call)

    return decorate


def address_in(array: np.ndarray | bytes) -> int:
    """Where a contiguous array begins. This is several times as fast as `array.ctypes.data`."""
    if type(array) is bytes:
        return ctypes.c_void_p.from_buffer(ctypes.c_char_p(array)).value or 0
    return ctypes.addressof(_pointer_to(array))


def address_of(function: Callable[..., Any]) -> int:
    """The entry point of a kernel, for another kernel to call."""
    module = function.__module__.removeprefix("iocheck.")
    group = next(name for name, modules in GROUPS.items() if module in modules)
    load([group])
    return _library().address(definitions[function].symbol)


def load(groups: Sequence[str], waiting: Callable[[], None] = lambda: None, at_once: int = 1) -> bool:
    """Load these groups of kernels and those that they call, compiling up to `at_once` of them at a time.

    While that goes on, `waiting` is called now and then on this thread, and may raise. With `at_once` 0, nothing
    is loaded unless all is compiled already. Returns whether all is loaded.
    """
    with _loading:
        wanted = {*_OF_SETS, *groups}
        if len(wanted) > len(_OF_SETS):
            wanted.add("states")
        names = [name for name in GROUPS if name in wanted]
        keys = {name: _key(name) for name in names if name not in _loaded}
        cached = {name: cache.fetch(key) for name, key in keys.items()}
        made = {}
        if missing := [name for name, code in cached.items() if code is None]:
            if not at_once:
                return False
            # Most runs compile nothing, and start sooner without these imports.
            from iocheck.native.compiling import compile_all

            made = compile_all(missing, waiting, at_once)
        for name, key in keys.items():
            _library().add(cached[name] or made[name])
            _loaded.add(name)
            if name in made:
                cache.store(key, made[name])
        return True


def sources_of(group: str) -> tuple[str, ...]:
    return (*_SHARED, *_USES[group], *GROUPS[group])


def _key(group: str) -> str:
    modules = sources_of(group)
    return llvm.code_key(
        group.encode(), *((_PACKAGE / f"{m.replace('.', '/')}.py").read_bytes() for m in modules)
    )
