"""A model file, plain or parametric, to its syntax. This is where DVE begins."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping

from iocheck.errors import InputError, suggestion
from iocheck.languages.dve.file import DveFile
from iocheck.languages.dve.parser import parse_model
from iocheck.languages.interface import Warnings
from iocheck.text.comments import COMMENT
from iocheck.text.source import Source, SourceError, printable

_MACRO_CALL = re.compile(r"^[ \t]*(default|define|forloop|myloop|forallx)\(", re.M)
_INPUT = re.compile(r"\binput\s+(?:const\s+)?(?:byte|int|bool)\b([^;]*)")
_DECLARED = re.compile(r"(?:^|,)\s*([A-Za-z_][A-Za-z_0-9]*)")
_OTHER_KINDS = (
    (r"\bproctype\b|^[ \t]*(mtype|init|never)\s*[={]", "a Promela model, which --language promela reads"),
    (r"^[ \t]*-{4,}[ \t]*MODULE\b", "a TLA+ module"),
    (r"^[ \t]*#property\b", "a property file, which goes after --ltl-file"),
    (r'\A\s*\{\s*"', "a JSON file"),
)


def read_dve(
    path: str, source: Source, defines: Mapping[str, str], room: int, remembered: Mapping[str, str]
) -> DveFile:
    """`remembered` are further defines, which count only where the model has a use for them."""
    notes = list[str]()
    inputs = _inputs_of(source.text) if defines or remembered else set()
    values = {**remembered, **defines}
    for_m4 = {name: value for name, value in values.items() if name not in inputs}
    parametric = path.lower().endswith(".mdve")
    # A pipe has no name to go by.
    if path == "-" or path.startswith("/dev/"):
        parametric = bool(for_m4 or _MACRO_CALL.search(source.text))
    if not parametric and (unused := [name for name in for_m4 if name in defines]):
        raise InputError(
            f"-D {printable(unused[0])} sets no input of {source.name}, which is not a .mdve model either"
            + suggestion(unused[0], inputs)
        )
    if parametric:
        from iocheck.languages.dve.parametric.m4 import expand_macros

        source = expand_macros(source, for_m4, notes)
    warnings: Warnings = []
    try:
        model = parse_model(source, warnings, room)
    except SourceError as error:
        text = COMMENT.sub("", source.text)
        if not re.search(r"\bsystem\s+a?sync\b", text):
            for pattern, kind in _OTHER_KINDS:
                if re.search(pattern, text, re.M):
                    raise InputError(f"{source.name} is not a DVE model: it looks like {kind}") from None
        if not parametric and _MACRO_CALL.search(text):
            error.args = (f"{error}\nnote: this file has m4 macros, so its name should end in .mdve",)
        raise
    if model.is_for_divine_3:
        from iocheck.languages.dve.parametric.instances import expanded

        model = expanded(model, values, warnings, room)
    return DveFile(source, model, warnings, notes, values)


def parsed(source: Source) -> DveFile:
    """Text that has no macros or templates."""
    return DveFile(source, parse_model(source, []), [], [], {})


def _inputs_of(text: str) -> set[str]:
    """They are found before m4 runs, which would put a value in the place of the name."""
    lists = _INPUT.findall(COMMENT.sub(" ", text))
    return {name for own in lists for name in _DECLARED.findall(_without_brackets(own))}


def _without_brackets(text: str) -> str:
    depths = itertools.accumulate((c in "([{") - (c in ")]}") for c in text)
    return "".join(c for c, depth in zip(text, depths, strict=True) if depth <= 0)
