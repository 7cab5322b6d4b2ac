"""The values of `-D`. They reach both m4's `eval` and DVE as text, and must mean the same to both."""

from __future__ import annotations

import re
from contextlib import suppress

from iocheck.dve.expressions import parse_expression
from iocheck.dve.scope import Scope
from iocheck.errors import InputError
from iocheck.text.source import Source, SourceError

_NUMBER = re.compile(r"\b(?:0[xX][0-9a-fA-F]+|0[bB][01]+|[0-9]+)\b")


def as_text(value: object) -> str:
    return str(int(value) if isinstance(value, bool) else value)


def normalised(name: str, value: str) -> str:
    """Numbers become plain decimals, since `eval` takes 010 for 8. So does arithmetic, or 1+1 twice would be 3."""

    def decimal(match: re.Match[str]) -> str:
        digits = match[0].lstrip("0") or "0" if match[0].isdigit() else match[0]
        negative = value[: match.start()].rstrip().endswith("-")
        if len(digits) > 40 or int(digits, 0) >= 2**31 + negative:
            raise InputError(f"-D {name}: {match[0][:40]} does not fit in 32 bits")
        return str(int(digits, 0))

    if re.search(r"//|\0", value):
        raise InputError(
            f"-D {name}: a value cannot hold '//', which would hide the rest of the model's line"
        )
    text = _NUMBER.sub(decimal, value).strip()
    if re.fullmatch(r"[-+*/%()0-9\s]+", text):
        with suppress(SourceError):
            plain = text.removeprefix("+")
            return str(
                Scope([]).constant(parse_expression(Source(name, plain), 0, len(plain), []), "a value")
            )
    return text
