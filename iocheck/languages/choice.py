"""The one module that knows which languages there are. Each is imported only when it is used."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from iocheck.errors import BareDefine, InputError
from iocheck.languages.interface import ModelFile, OwnProperty, Warnings
from iocheck.text import limits
from iocheck.text.comments import COMMENT
from iocheck.text.source import Source, read_source

_SUFFIXES = {
    ".dve": "dve",
    ".mdve": "dve",
    **dict.fromkeys((".pml", ".prm", ".prom", ".promela", ".spin"), "promela"),
    **dict.fromkeys((".m", ".mu", ".mur", ".murphi"), "murphi"),
}
_NAMES = {"dve": "DVE", "promela": "Promela", "murphi": "Murphi"}
_ONLY_MURPHI = re.compile(r"\bstartstate\b", re.I)
_MURPHI_COMMENT = re.compile(r"--[^\n]*")
_ONLY_DVE = re.compile(r"\bsystem\s+a?sync\b")
_ONLY_PROMELA = re.compile(r"\b(D_)?proctype\b|\binit\s*(priority\b[^{;]*)?\{|^[ \t]*#[ \t]*include\b", re.M)


class Parameters(NamedTuple):
    """The options `-D`, `-I` and `--language`. A define without a value has None.

    `remembered` are further defines, from a trace, which count only where the model has a use for them.
    """

    defines: Mapping[str, str | None] = {}
    remembered: Mapping[str, str] = {}
    folders: Sequence[str] = ()
    language: str | None = None


def read_model(model: str | Source, parameters: Parameters, room: int = limits.TOKENS) -> ModelFile:
    """`room` is the most tokens that fit in memory; beyond them it raises `TooLongToRead`."""
    # A text is like standard input: it has no name to go by.
    path = "-" if isinstance(model, Source) else model
    language = parameters.language or _SUFFIXES.get(os.path.splitext(path)[1].lower())
    what = f"{_NAMES[language]} model" if language else "model"
    source = model if isinstance(model, Source) else read_source(path, what)
    language = language or _language_of(source)
    if language == "promela":
        from iocheck.languages.promela.file import PromelaFile

        defines = {name: "1" if value is None else value for name, value in parameters.defines.items()}
        return PromelaFile(source, {**parameters.remembered, **defines}, parameters.folders, room)
    if parameters.folders:
        raise InputError(f"-I is for Promela's '#include', and {source.name} is read as {_NAMES[language]}")
    if language == "murphi":
        from iocheck.languages.murphi.file import MurphiFile

        return MurphiFile(source, _with_values(parameters.defines), parameters.remembered, room)
    from iocheck.languages.dve.reading import read_dve

    return read_dve(path, source, _with_values(parameters.defines), room, parameters.remembered)


def _language_of(source: Source) -> str:
    text = COMMENT.sub("", source.text)
    if _ONLY_DVE.search(text):
        return "dve"
    if _ONLY_MURPHI.search(text) and not _ONLY_PROMELA.search(_MURPHI_COMMENT.sub("", text)):
        return "murphi"
    return "promela" if _ONLY_PROMELA.search(text) else "dve"


def _with_values(defines: Mapping[str, str | None]) -> dict[str, str]:
    values = {}
    for name, value in defines.items():
        if value is None:
            raise BareDefine(name)
        values[name] = value
    return values


def saved_model(source: Source) -> ModelFile:
    """From the expanded text that a saved state space of format 1 holds. That is always DVE."""
    from iocheck.languages.dve.reading import parsed

    return parsed(source)


def read_claims(source: Source, warnings: Warnings) -> list[OwnProperty]:
    """A file of `never` and `ltl` blocks. Their conditions stay text, for a model in any language."""
    from iocheck.languages.promela.file import read_claims as read

    return read(source, warnings)
