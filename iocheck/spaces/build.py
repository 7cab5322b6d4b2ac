"""The child process that compiles a space with numba, and links it with the kernels.

The code must run in a process that has no numba. So the kernels of `runtime_kernels` stand in for numba's runtime,
and code that would need anything else of numba or of Python is refused.
"""

from __future__ import annotations

import ctypes
import gc
import os
import pickle
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from types import FunctionType
from typing import Any

import numpy as np

from iocheck.native import build, cache, jit, llvm
from iocheck.spaces import kernels
from iocheck.spaces import runtime_kernels as runtime
from iocheck.spaces.freezing import Thawer
from iocheck.spaces.orders import ALLOCATES, BATCH, LINK, SUCCESSORS, Order, Refusal, Shaped, kernels_key
from iocheck.spaces.packing_ir import packing_ir, unpacking_ir

# For each function of numba's runtime: the kernel that does its work, its result, and its parameters.
_RUNTIME: dict[str, tuple[Callable[..., int], str, tuple[str, ...]]] = {
    "NRT_MemInfo_alloc": (runtime.new_block, "ptr", ("i64",)),
    "NRT_MemInfo_alloc_aligned": (runtime.new_block, "ptr", ("i64", "i32")),
    "NRT_MemInfo_alloc_dtor": (runtime.new_block, "ptr", ("i64", "ptr")),
    "NRT_MemInfo_new_varsize": (runtime.new_block, "ptr", ("i64",)),
    "NRT_MemInfo_new_varsize_dtor": (runtime.new_block, "ptr", ("i64", "ptr")),
    "NRT_MemInfo_varsize_alloc": (runtime.replace_data, "ptr", ("ptr", "i64")),
    "NRT_MemInfo_varsize_realloc": (runtime.resize_data, "ptr", ("ptr", "i64")),
    "NRT_MemInfo_varsize_free": (runtime.free_data, "void", ("ptr", "ptr")),
    "NRT_MemInfo_data_fast": (runtime.data_of, "ptr", ("ptr",)),
    "NRT_Allocate": (runtime.new_bytes, "ptr", ("i64",)),
    "NRT_Free": (runtime.keep_bytes, "void", ("ptr",)),
    "numba_attempt_nocopy_reshape": (
        runtime.reshape,
        "i32",
        ("i64", "ptr", "ptr", "i64", "ptr", "ptr", "i64", "i32"),
    ),
    "NRT_incref": (runtime.retain, "void", ("ptr",)),
    "NRT_decref": (runtime.release, "void", ("ptr",)),
}
_TO_WORD = {"ptr": "ptrtoint", "i64": "bitcast", "i32": "sext"}
_RETURNS = {
    "void": "ret void",
    "ptr": "%q = inttoptr i64 %r to ptr\nret ptr %q",
    "i32": "%q = trunc i64 %r to i32\nret i32 %q",
}
_DECLARATIONS = """@heap_key = global i32 0
declare i32 @pthread_setspecific(i32, ptr)
declare ptr @pthread_getspecific(i32)"""
_ADDRESS = re.compile(r'^(@"?numba\.dynamic\.globals\.([0-9a-f]+)[.\d]*"?) = .*$', re.M)
# It would turn an exception's arguments into Python objects, which nothing here asks for.
_UNWRAPPER = re.compile(r'^(define [^\n]*@"?__excinfo_unwrap_args[^\n]*\{)\n.*?^\}', re.M | re.S)
_NOISE = re.compile(
    r"Failed in nopython|During:|There are \d+ candidate|With argument|raised from|- Of which"
)


_REMEDIES = {
    r"[gs]etitem\(array.*, list\(": "an array takes no list as its index, but another array",
    r"[gs]etitem\(int": "a number is indexed here; the arguments are (state, action), in that order",
}


class _Refused(Exception):
    def __init__(self, refusal: Refusal) -> None:
        self.refusal = refusal


def main(path: str, pipe: str) -> None:
    with open(path, "rb") as file:
        build.prepare_for_numba()
        order: Order = pickle.load(file)
    answer: bytes | Refusal
    try:
        answer = _compile(order)
    except _Refused as refused:
        answer = refused.refusal
    with open(int(pipe), "wb") as out:
        pickle.dump(answer, out)


def _compile(order: Order) -> bytes:
    import numba

    from iocheck.spaces import lists

    warnings.simplefilter("ignore")
    own = _kernels_ir()
    # This reaches numba's own functions too, such as its indexing by an array.
    os.environ["NUMBA_BOUNDSCHECK"] = "1"
    numba.core.config.reload_config()
    # The pages of a large table are never touched here.
    tables = [np.empty(own.shape, own.dtype) if isinstance(own, Shaped) else own for own in order.tables]
    for number in order.lists:
        tables[number] = tables[number].view(lists.ListAsArray)
    files = {}
    functions = []

    def compiling(function: FunctionType) -> Any:
        files[os.path.abspath(function.__code__.co_filename)] = function.__code__.co_filename
        functions.append(numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True))
        return functions[-1]

    thawer = Thawer(tables, compiling)
    compiled = {
        role: _adapted(role, thawer.value(own), len(order.layout.sizes), files)
        for role, own in order.functions.items()
    }
    for function in functions:
        if line := lists.misuse_in(function):
            why = (
                "a list or set from outside has no operators and no truth here; use 'len', or do that outside"
            )
            raise _Refused(Refusal(f"'{function.__name__}'", why, function.__code__.co_filename, line))
    large = [table for table, given in zip(tables, order.tables, strict=True) if isinstance(given, Shaped)]
    modules = [_portable(ir, large) for _, ir in compiled.values()]
    allocates = any(re.search(r"call [^\n]*@NRT_(MemInfo_(alloc|new)|Allocate)", ir) for ir in modules)
    hooks = _hooks(order, {role: symbol for role, (symbol, _) in compiled.items()}, allocates)
    glue = "\n".join([_DECLARATIONS, *_intrinsics(own, hooks), *_runtime(), *_exports(len(large), allocates)])
    glue += "\n".join(["", *(_declared(role, symbol) for role, (symbol, _) in compiled.items())])
    exported = {SUCCESSORS, BATCH, LINK, ALLOCATES}
    code, wanted = llvm.emit_unrolled([glue, *own, *modules], exported, lambda name: "iocheck" in name)
    c_library = ctypes.CDLL("libm.so.6")
    if foreign := [name for name in wanted if not name.startswith("llvm.") and not hasattr(c_library, name)]:
        why = "it needs Python while it runs, as dicts and some functions of text do"
        raise _Refused(Refusal("the space", f"{why} ({', '.join(foreign[:3])})"))
    return code


def _kernels_ir() -> list[str]:
    """It is the same for all spaces."""
    if cached := cache.fetch(key := kernels_key()):
        return cached.decode().split("\0")
    modules = (kernels.__name__, runtime.__name__)
    own = [d for d in jit.definitions.values() if d.exported and d.function.__module__ in modules]
    texts = [build.kernel_ir(kernel).replace(" nounwind noinline ", " nounwind ") for kernel in own]
    cache.store(key, "\0".join(texts).encode())
    return texts


def _adapted(role: str, function: Any, slots: int, files: Mapping[str, str]) -> tuple[str, str]:
    """The symbol and the IR of a function that takes a pointer and an action, and calls the user's."""
    import numba
    from numba import types

    def with_action(state: Any, action: int) -> int:
        return 1 if function(numba.carray(state, slots), action) else 0

    def without_action(state: Any, action: int) -> int:
        return 1 if function(numba.carray(state, slots)) else 0

    name = f"'{role}'"
    code = function.__code__
    arguments = (types.int64[::1], types.int64)[: 2 if role == "step" else 1]
    signature = types.int64(types.CPointer(types.int64), types.int64)
    try:
        context = function.typingctx
        context.refresh()
        result = context.resolve_function_type(numba.typeof(function), arguments, {}).return_type
        if not isinstance(result, types.Boolean | types.Integer):
            what = "nothing on some path" if isinstance(result, types.Optional | types.NoneType) else result
            raise _Refused(
                Refusal(
                    name,
                    f"it must return True or False, but it returns {what}",
                    code.co_filename,
                    code.co_firstlineno,
                )
            )
        options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        adapter = numba.njit(signature, **options)(with_action if role == "step" else without_action)
    except _Refused:
        raise
    except Exception as error:
        raise _Refused(_refusal(name, error, files)) from None
    (made,) = adapter.overloads.values()
    return made.fndesc.mangled_name, made.library.get_llvm_str()


def _refusal(name: str, error: Exception, files: Mapping[str, str]) -> Refusal:
    """numba's message has pages of its own workings."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    first = re.split(r'\n\s*(?:File "|There are \d+ candidate)', text)[0]
    lines = [line.strip().removeprefix(">>> ") for line in first.splitlines() if not _NOISE.search(line)]
    places = [(file, int(line)) for file, line in re.findall(r'File "([^"]+)", line (\d+)', text)]
    # numba gives the names from this process's folder.
    own = ((files[os.path.abspath(file)], line) for file, line in places if os.path.abspath(file) in files)
    place = next(own, ("", 0))
    why = " ".join(filter(None, lines))[:400] or type(error).__name__
    hint = next((f"; {remedy}" for sign, remedy in _REMEDIES.items() if re.search(sign, why)), "")
    return Refusal(name, why + hint, *place)


def _portable(ir: str, large: Sequence[np.ndarray]) -> str:
    """numba writes the addresses of large tables into the code. They become variables, which `LINK` sets."""
    from numba.core.dispatcher import Dispatcher

    numbers = {table.ctypes.data: number for number, table in enumerate(large)}
    # It also writes those of the Python objects of tables and functions, and never follows them.
    objects = {*map(id, large), *(id(own) for own in gc.get_objects() if issubclass(type(own), Dispatcher))}
    renamed = {}

    def declared(match: re.Match[str]) -> str:
        address = int(match[2], 16)
        if address in objects:
            return f"{match[1]} = internal constant ptr null"
        if address not in numbers:
            raise _Refused(Refusal("the space", "it refers to an object that lives only in this process"))
        renamed[match[1]] = f"@table.{numbers[address]}"
        return ""

    ir = _ADDRESS.sub(declared, ir)
    for old, new in renamed.items():
        ir = re.sub(re.escape(old) + r"(?![\w.])", new, ir)
    ir += "".join(f"\n{name} = external global ptr" for name in sorted(set(renamed.values())))
    ir = _UNWRAPPER.sub(r"\1\nunreachable\n}", ir)
    return re.sub(r" (noinline|optnone)\b", " nounwind", ir.replace(" nsw ", " "))


def _declared(role: str, symbol: str) -> str:
    return f'declare i32 @"{symbol}"(ptr, ptr, ptr, i64)'


def _hooks(order: Order, symbols: Mapping[str, str], allocates: bool) -> dict[str, str]:
    """The bodies of the intrinsics of `kernels`, by their names."""
    bodies = {
        "slot_count": f"ret i64 {len(order.layout.sizes)}",
        "key_width": f"ret i64 {order.layout.width}",
        "action_count": f"ret i64 {order.actions}",
        "group_size": f"ret i64 {kernels.states_in_a_group(len(order.layout.sizes))}",
        "has_accepting": f"ret i64 {int('accepting' in symbols)}",
        "allocates": f"ret i64 {int(allocates)}",
        "pack": "\n".join(packing_ir(order.layout)),
        "unpack": "\n".join(unpacking_ir(order.layout)),
        "accepting": "ret i64 0",
        "invariant": "ret i64 1",
    }
    for role, symbol in symbols.items():
        # numba's functions return a status, which is 0 unless they have raised an exception.
        bodies[role] = f"""%result = alloca i64
            %exception = alloca ptr
            %status = call i32 @"{symbol}"(ptr %result, ptr %exception, ptr %state, i64 {"%action" if role == "step" else 0})
            %answer = load i64, ptr %result
            %ok = icmp eq i32 %status, 0
            %r = select i1 %ok, i64 %answer, i64 {kernels.RAISED}
            ret i64 %r"""
    return bodies


def _intrinsics(own: Sequence[str], hooks: Mapping[str, str]) -> Iterator[str]:
    for definition in jit.definitions.values():
        if definition.ir and any(f"@{definition.symbol}(" in ir for ir in own):
            is_hook = definition.function.__module__ == kernels.__name__
            yield build.intrinsic_ir(
                replace(definition, ir=hooks[definition.function.__name__]) if is_hook else definition
            )


def _runtime() -> Iterator[str]:
    used = {jit.definitions[kernel] for kernel, _, _ in _RUNTIME.values()}
    yield from (f"declare i64 @{own.symbol}({', '.join(['i64'] * len(own.parameters))})" for own in used)
    for name, (kernel, result, parameters) in _RUNTIME.items():
        definition = jit.definitions[kernel]
        passed = list(enumerate(parameters[: len(definition.parameters)]))
        yield f"define {result} @{name}({', '.join(f'{kind} %p{n}' for n, kind in enumerate(parameters))}) alwaysinline {{"
        yield from (f"%a{n} = {_TO_WORD[kind]} {kind} %p{n} to i64" for n, kind in passed)
        yield f"%r = call i64 @{definition.symbol}({', '.join(f'i64 %a{n}' for n, _ in passed)})"
        yield _RETURNS[result] + "\n}"


def _exports(large: int, allocates: bool) -> Iterator[str]:
    yield f"define i64 @{ALLOCATES}() {{ ret i64 {int(allocates)} }}"
    yield from (f"@table.{number} = global ptr null" for number in range(large))
    yield f"define void @{LINK}(i32 %key, ptr %tables) {{\nstore i32 %key, ptr @heap_key"
    for number in range(large):
        yield f"%at{number} = getelementptr ptr, ptr %tables, i64 {number}"
        yield f"%table{number} = load ptr, ptr %at{number}\nstore ptr %table{number}, ptr @table.{number}"
    yield "ret void\n}"
