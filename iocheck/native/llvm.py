"""LLVM IR to object code for this processor, and object code to callable addresses."""

import hashlib
import re
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm

from iocheck.errors import InternalError

# The loader maps each section on its own, so code and data may lie more than 2 GiB apart.
_CODE_MODEL = "large"
# When it optimises, LLVM 22 can give a merge-masked VPTERNLOG the wrong truth table (llvm-project 157929).
# These are the EVEX prefix, with a mask and without zeroing, and the opcode. A chance match only costs speed.
_MASKED_TERNARY_LOGIC = re.compile(
    rb"\x62[%b][%b][%b]\x25"
    % tuple(
        re.escape(bytes(byte for byte in range(256) if byte & bits in values))
        for bits, values in ((0x07, [3]), (0x03, [1]), (0x87, range(1, 8)))
    )
)


@cache
def host_processor() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def has_feature(name: str) -> bool:
    return f"+{name}" in host_processor()[2].split(",")


def _machine(effort: int) -> Any:
    triple, cpu, features = host_processor()
    target = llvm.Target.from_triple(triple)
    reloc = "static" if triple.startswith("x86") else "pic" if triple.startswith("p") else "default"
    return target.create_target_machine(
        cpu, features, opt=effort, reloc=reloc, codemodel=_CODE_MODEL, jit=True
    )


def code_key(*texts: bytes) -> str:
    """A cache key for code made from `texts` on this kind of processor."""
    digest = hashlib.sha256(
        repr((host_processor(), _CODE_MODEL, _MASKED_TERNARY_LOGIC.pattern, llvmlite.__version__)).encode()
    )
    for text in texts:
        digest.update(hashlib.sha256(text).digest())
    return digest.hexdigest()[:40]


def emit_object(ir: str, effort: int) -> bytes:
    """Instruction selection alone: generated models gain too little from IR passes to wait for them."""
    with (
        _machine(effort) as machine,
        llvm.create_context() as context,
        llvm.parse_assembly(ir, context) as module,
    ):
        module.verify()
        code = machine.emit_object(module)
    return emit_object(ir, 0) if effort and _may_be_miscompiled(code) else code


def _may_be_miscompiled(code: bytes) -> bool:
    return has_feature("avx512f") and _MASKED_TERNARY_LOGIC.search(code) is not None


def _linked(machine: Any, modules: Iterable[str], exported: set[str], inlines: Callable[[str], bool]) -> Any:
    whole, *others = (llvm.parse_assembly(ir) for ir in modules)
    for module in others:
        whole.link_in(module)
    whole.triple = machine.triple
    whole.data_layout = str(machine.target_data)
    for function in whole.functions:
        if not function.is_declaration and function.name not in exported:
            function.linkage = "internal"
            if inlines(function.name):
                function.add_function_attribute("alwaysinline")
    for variable in whole.global_variables:
        if not variable.is_declaration:
            variable.linkage = "internal"
    whole.verify()
    return whole


def emit_optimised(modules: Iterable[str], exported: set[str]) -> bytes:
    """Link the modules, inline all that is not exported, and optimise the result."""
    machine = _machine(3)
    whole = _linked(machine, modules, exported, lambda _: True)
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = True
    tuning.loop_interleaving = False
    tuning.loop_unrolling = False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(whole, builder)
    code = machine.emit_object(whole)
    return emit_object(str(whole), 0) if _may_be_miscompiled(code) else code


class Emitted(NamedTuple):
    """`wanted` are the symbols that the code uses and does not define."""

    code: bytes
    wanted: list[str]


def emit_unrolled(modules: Iterable[str], exported: set[str], inlines: Callable[[str], bool]) -> Emitted:
    """As `emit_optimised`, for short loops. LLVM decides whether to inline the other functions."""
    machine = _machine(3)
    whole = _linked(machine, modules, exported, inlines)
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = False
    tuning.slp_vectorization = False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(whole, builder)
    wanted = [own.name for own in (*whole.functions, *whole.global_variables) if own.is_declaration]
    code = machine.emit_object(whole)
    return Emitted(emit_object(str(whole), 0) if _may_be_miscompiled(code) else code, wanted)


def emit_improved(ir: str, exported: set[str]) -> bytes:
    """With LLVM's usual passes, which inline and unroll where they see fit."""
    with _machine(2) as machine, llvm.create_context() as context, llvm.parse_assembly(ir, context) as module:
        module.triple = machine.triple
        module.data_layout = str(machine.target_data)
        for function in module.functions:
            if not function.is_declaration and function.name not in exported:
                function.linkage = "internal"
        module.verify()
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = False
        tuning.slp_vectorization = False
        builder = llvm.create_pass_builder(machine, tuning)
        builder.getModulePassManager().run(module, builder)
        code = machine.emit_object(module)
    return emit_object(ir, 0) if _may_be_miscompiled(code) else code


class Library:
    """Loaded object code. Its addresses are valid while it lives."""

    def __init__(self) -> None:
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(0))

    def add(self, code: bytes) -> None:
        """The code may call what was added before it."""
        # LLVM would crash on anything else.
        if not code.startswith(b"\x7fELF"):
            raise InternalError("the compiler did not give object code")
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def address(self, name: str) -> int:
        address = self._engine.get_function_address(name)
        if not address:
            raise LookupError(f"no native function {name}")
        return address
