"""Files for `--ltl` that hold claims: never claims, several `ltl` blocks, or automata in HOA."""

from __future__ import annotations

import re

from iocheck.errors import InputError
from iocheck.languages.choice import read_claims
from iocheck.languages.interface import OwnProperty, Warnings
from iocheck.text.comments import COMMENT
from iocheck.text.source import Source

_BLOCK = re.compile(r"(?:^|\})[ \t;]*(never|ltl)\b\s*\w*\s*(?=\{)", re.M)
_PROPERTY = re.compile(r"^[ \t]*#property\b", re.M | re.I)


def claims_in(source: Source, warnings: Warnings) -> list[OwnProperty] | None:
    """None if it is another kind of file."""
    text = COMMENT.sub("", source.text)
    if text.lstrip().startswith("HOA:"):
        from iocheck.ltl.hoa import read_hoa

        return [OwnProperty(f"hoa_{number}", automaton=own) for number, own in enumerate(read_hoa(source))]
    blocks = _BLOCK.findall(text)
    if blocks in ([], ["ltl"]) or _PROPERTY.search(text):
        return None
    if claims := read_claims(source, warnings):
        return claims
    raise InputError(f"{source.name} has no claim, once its directives are obeyed")
