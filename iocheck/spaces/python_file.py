"""Running a Python file that defines a space."""

from __future__ import annotations

import ast
import itertools
import linecache
import os
import symtable
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from types import ModuleType
from typing import Any

from iocheck.errors import BareDefine, InputError, Stopped, suggestion
from iocheck.spaces.space import Space
from iocheck.text.source import Source, printable

_MODULE = "iocheck_space"


def space_in(source: Source, defines: Mapping[str, str | None]) -> Space:
    """The one that it calls `space`, or its only one. Each define replaces what the file assigns to that name."""
    try:
        tree = ast.parse(source.text, source.name)
    except SyntaxError as error:
        raise InputError(printable(f"{source.name}:{error.lineno}: {error.msg}")) from None
    except (ValueError, RecursionError, MemoryError) as error:
        raise InputError(printable(f"{source.name} cannot be read as Python: {error}")) from None
    module = ModuleType(_MODULE)
    module.__file__ = source.name
    for name, text in defines.items():
        _require_use(source, tree, name)
        _drop_assignments(tree, name)
        setattr(module, name, _value(name, text))
    # Errors quote its lines, also where the file is at another rank, or is none.
    linecache.cache[source.name] = len(source.text), None, source.text.splitlines(keepends=True), source.name
    try:
        with _as_a_script(module, os.path.dirname(os.path.abspath(source.name))):
            exec(compile(tree, source.name, "exec", dont_inherit=True), vars(module))
    except Stopped:
        raise
    except (Exception, SystemExit) as error:
        lines = [
            own.lineno for own in traceback.extract_tb(error.__traceback__) if own.filename == source.name
        ]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        what = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(printable(f"{source.name}:{line}: {what}")) from None
    return _chosen(vars(module), source.name)


def _value(name: str, text: str | None) -> Any:
    """A literal of Python, or else text. A list in braces, as the other languages have it, keeps its order."""
    if text is None:
        raise BareDefine(name)
    if text in ("true", "false"):
        return text == "true"
    with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return ast.literal_eval(text.replace("{", "[").replace("}", "]") if text.startswith("{") else text)
    return text


def _require_use(source: Source, tree: ast.Module, name: str) -> None:
    """As a global name, or as a string, by which `globals()` may be asked."""

    def global_names(scope: symtable.SymbolTable) -> Iterator[str]:
        yield from (symbol.get_name() for symbol in scope.get_symbols() if symbol.is_global())
        for inner in scope.get_children():
            yield from global_names(inner)

    with suppress(SyntaxError):
        names = set(global_names(symtable.symtable(source.text, source.name, "exec")))
        if name not in names and not any(getattr(node, "value", None) == name for node in ast.walk(tree)):
            raise InputError(
                printable(f"-D {name}: {source.name} has no global of that name{suggestion(name, names)}")
            )


def _at_top_level(node: ast.AST) -> Iterator[ast.AST]:
    """Also within `if` and the like."""
    for child in ast.iter_child_nodes(node):
        yield child
        if not isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef | ast.expr):
            yield from _at_top_level(child)


def _drop_assignments(tree: ast.Module, name: str) -> None:
    """They, and imports under that name, then bind another name."""
    other = f"{name} as the file has it"
    for node in _at_top_level(tree):
        if isinstance(node, ast.alias) and (node.asname or node.name) == name:
            node.asname = other
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            wholes = node.targets if isinstance(node, ast.Assign) else [node.target]
            for target in itertools.chain.from_iterable(map(ast.walk, wholes)):
                if isinstance(target, ast.Name) and isinstance(target.ctx, ast.Store) and target.id == name:
                    target.id = other


@contextmanager
def _as_a_script(module: ModuleType, folder: str) -> Iterator[None]:
    """It may import its neighbours, which are read anew each time. What it prints must not spoil a report."""
    before = set(sys.modules)
    sys.path.insert(0, folder)
    sys.modules[_MODULE] = module
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        with suppress(ValueError):
            sys.path.remove(folder)
        for name in set(sys.modules) - before:
            path = getattr(sys.modules[name], "__file__", None) or ""
            own = os.path.join(folder, name.partition(".")[0])
            if name == _MODULE or (
                path.startswith((f"{own}.py", own + os.sep)) and not name.startswith("iocheck")
            ):
                del sys.modules[name]


def _chosen(names: Mapping[str, Any], file: str) -> Space:
    if isinstance(names.get("space"), Space):
        return names["space"]
    spaces = {id(value): value for value in names.values() if isinstance(value, Space)}
    if not spaces:
        raise InputError(
            printable(
                f"{file} defines no space; it needs 'space = iocheck.Space(...)', outside any test for '__main__'"
            )
        )
    if len(spaces) > 1:
        raise InputError(
            printable(f"{file} defines {len(spaces)} spaces; call the one to be checked 'space'")
        )
    return spaces.popitem()[1]
