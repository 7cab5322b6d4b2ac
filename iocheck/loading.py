"""From a file and the options that say what to check, to a `Problem`."""

from __future__ import annotations

import os

from iocheck.dve.expressions import Warnings
from iocheck.dve.parser import parse_model
from iocheck.dve.resolve import resolve
from iocheck.dve_problem import DveProblem
from iocheck.options import PathLike, check_choice
from iocheck.problem import Problem
from iocheck.source import read_source


def load(path: PathLike, *, deadlock: bool = False, overflow: str = "wrap") -> Problem:
    """Read a model. The keywords are the command-line options of the same names. Raises `InputError`."""
    check_choice("overflow", overflow)
    source = read_source(os.fspath(path), "DVE model")
    warnings: Warnings = []
    syntax = parse_model(source, warnings)
    system, _ = resolve(syntax, warnings, overflow_is_error=overflow == "error", with_property=not deadlock)
    notes = [at.diagnostic("warning", message) for at, message in warnings]
    if syntax.property and deadlock:
        notes.append(f"note: the property process {syntax.property.text} is set aside")
    return DveProblem(source, system, syntax.tokens, notes, {"deadlock": deadlock, "overflow": overflow})
