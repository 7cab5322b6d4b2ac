"""A model file, plain or parametric, to its syntax."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from iocheck.dve import syntax
from iocheck.dve.expressions import Warnings
from iocheck.dve.parser import parse_model
from iocheck.errors import InputError
from iocheck.text import limits
from iocheck.text.source import Source, SourceError, read_source

_MACRO_CALL = re.compile(r"^[ \t]*(default|define|forloop|myloop|forallx)\(", re.M)
_OTHER_KINDS = (
    (r"\bproctype\b|^[ \t]*(mtype|init|never)\s*[={]", "a Promela model (for Spin)"),
    (r"^[ \t]*-{4,}[ \t]*MODULE\b", "a TLA+ module"),
    (r"^[ \t]*#property\b", "a property file, which goes after --ltl-file"),
    (r'\A\s*\{\s*"', "a JSON file"),
)


class ModelFile(NamedTuple):
    source: Source
    syntax: syntax.Model
    warnings: Warnings
    notes: list[str]


def read_model(path: str, defines: Mapping[str, str], room: int = limits.TOKENS) -> ModelFile:
    source = read_source(path, "DVE model")
    parametric = path.lower().endswith(".mdve")
    # A pipe has no name to go by.
    if path == "-" or path.startswith("/dev/"):
        parametric = bool(defines or _MACRO_CALL.search(source.text))
    if defines and not parametric:
        raise InputError(f"-D sets a parameter of a .mdve model, which {source.name} is not")
    notes: list[str] = []
    warnings: Warnings = []
    if parametric:
        from iocheck.dve.parametric.m4 import expand_macros

        source = expand_macros(source, defines, notes)
    try:
        return ModelFile(source, parse_model(source, warnings, room), warnings, notes)
    except SourceError as error:
        text = re.sub(r"//[^\n]*|/\*(?s:.*?)(?:\*/|\Z)", "", source.text)
        if not re.search(r"\bsystem\s+a?sync\b", text):
            for pattern, kind in _OTHER_KINDS:
                if re.search(pattern, text, re.M):
                    raise InputError(f"{source.name} is not a DVE model: it looks like {kind}") from None
        if not parametric and _MACRO_CALL.search(text):
            error.args = (f"{error}\nnote: this file has m4 macros, so its name should end in .mdve",)
        raise
