"""The child process that compiles a group of kernels with numba and writes the object code to a pipe."""

import importlib
import os
import re
import sys
from types import ModuleType
from typing import Any

import llvmlite.binding

from iocheck.native import jit, lanes, llvm

_OPTIONS = {"error_model": "numpy", "_nrt": False}


def prepare_for_numba() -> None:
    # numba takes settings from `.numba_config.yaml` in the working folder, and from the environment.
    sys.path[:] = map(os.path.abspath, sys.path)
    os.chdir(os.path.dirname(__file__))
    for name in [name for name in os.environ if name.startswith("NUMBA_")]:
        del os.environ[name]
    # LLVM optimises once, below, after the variants have fixed their constants.
    os.environ["NUMBA_OPT"] = "0"
    # Kernels use no linear algebra, and numba would spend time and memory on loading SciPy's.
    sys.modules["scipy"] = None  # type: ignore[assignment]


def main(group: str, pipe: str) -> None:
    prepare_for_numba()
    modules = [importlib.import_module(f"iocheck.{name}").__name__ for name in jit.GROUPS[group]]
    kernels = [d for d in jit.definitions.values() if d.exported and d.function.__module__ in modules]
    compiled = [kernel_ir(kernel) for kernel in kernels]
    used = [d for d in jit.definitions.values() if d.ir and any(d.symbol in ir for ir in compiled)]
    intrinsics = "\n".join([lanes.tables(), *map(intrinsic_ir, used)])
    with open(int(pipe), "wb") as out:
        out.write(llvm.emit_optimised([intrinsics, *compiled], {k.symbol for k in kernels}))


def _numba_type(name: str) -> Any:
    from numba import types

    if name in jit.ELEMENTS:
        return types.CPointer(getattr(types, jit.ELEMENTS[name]))
    return types.void if name == "None" else types.int64


def _ir_type(name: str) -> str:
    return "ptr" if name in jit.ELEMENTS else "void" if name == "None" else "i64"


def _link_callees(function: Any) -> None:
    """Replace each helper that `function` names by its numba form."""
    import numba

    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, tuple) and hasattr(value, "_asdict"):
            # The offsets of a record. As attributes of a module they are constants to numba.
            function.__globals__[name] = ModuleType(name)
            vars(function.__globals__[name]).update(value._asdict())
        elif callable(value) and (callee := jit.definitions.get(value)):
            arguments = tuple(map(_numba_type, callee.parameters.values()))
            if callee.ir or callee.exported:
                # numba wants an address, but never runs its own copy of the code.
                llvmlite.binding.add_symbol(callee.symbol, 1)
                result = _numba_type(callee.function.__annotations__["return"])
                native = numba.types.ExternalFunction(callee.symbol, result(*arguments))
            else:
                _link_callees(callee.function)
                options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
                native = numba.njit([arguments], **options)(callee.function)
            for module in {sys.modules[d.function.__module__] for d in jit.definitions.values()}:
                if vars(module).get(name) is value:
                    vars(module)[name] = native


def kernel_ir(kernel: jit.Definition) -> str:
    import numba

    _link_callees(kernel.function)
    signature = numba.types.int64(*map(_numba_type, kernel.parameters.values()))
    compiled = numba.cfunc(signature, **_OPTIONS)(kernel.function)
    ir = compiled.inspect_llvm()
    if re.search(r"\b[su]itofp\b", ir):
        raise TypeError(f"{kernel.symbol} mixes signed and unsigned integers, which numba makes floats")
    # Hashes and differences wrap around on purpose, and everything is to be inlined.
    ir = re.sub(r" (noinline|optnone)\b", " nounwind", ir.replace(" nsw ", " "))
    return ir + _dispatch_ir(kernel, compiled.native_name)


def _dispatch_ir(kernel: jit.Definition, body: str) -> str:
    """The exported function: it picks the variant whose constants match the arguments."""

    def arguments(constants: dict[str, int]) -> str:
        return ", ".join(f"{_ir_type(t)} {constants.get(n, f'%{n}')}" for n, t in kernel.parameters.items())

    lines = [f'define i64 @{kernel.symbol}({arguments({})}) nounwind noinline "prefer-vector-width"="512" {{']
    for number, constants in enumerate(kernel.variants):
        matches = "true"
        for name, value in constants.items():
            lines.append(f"%is.{number}.{name} = icmp eq i64 %{name}, {value}")
            lines.append(f"%all.{number}.{name} = and i1 {matches}, %is.{number}.{name}")
            matches = f"%all.{number}.{name}"
        lines.append(f"br i1 {matches}, label %yes.{number}, label %no.{number}\nyes.{number}:")
        lines.append(f'%r.{number} = call i64 @"{body}"({arguments(constants)})')
        lines.append(f"ret i64 %r.{number}\nno.{number}:")
    lines.append(
        f'%r.any = call i64 @"{body}"({arguments({})})\nret i64 %r.any' if kernel.general else "unreachable"
    )
    lines.append("}")
    return "\n".join(["", *lines, ""])


def intrinsic_ir(definition: jit.Definition) -> str:
    parameters = ", ".join(f"{_ir_type(kind)} %{name}" for name, kind in definition.parameters.items())
    result = _ir_type(definition.function.__annotations__["return"])
    body = definition.ir() if callable(definition.ir) else definition.ir
    return f"define {result} @{definition.symbol}({parameters}) {{\n{body}\n}}"
