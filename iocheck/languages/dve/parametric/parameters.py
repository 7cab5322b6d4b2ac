"""The values of `-D`. In a `.mdve` model they reach both m4's `eval` and DVE, and must mean the same to both."""

from __future__ import annotations

import re
from contextlib import suppress

from iocheck.errors import InputError
from iocheck.languages.dve.expressions import ExpressionParser
from iocheck.languages.dve.lexer import tokenize
from iocheck.languages.dve.parametric.substitution import Substitution
from iocheck.languages.dve.scope import Scope
from iocheck.text.cursor import Cursor
from iocheck.text.source import Source, SourceError, printable

_NUMBER = re.compile(r"\b(?:0[xX][0-9a-fA-F]+|0[bB][01]+|[0-9]+)\b")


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
            return str(_computed(name, text))
    return text


def input_values(name: str, value: str) -> list[int]:
    """A number, or several with commas between them and perhaps in braces."""
    text = normalised(name, value)
    text = text[1:-1] if text.startswith("{") and text.endswith("}") else text
    try:
        return [_computed(name, part.strip()) for part in text.split(",")]
    except SourceError:
        shown = printable(value[:80])
        raise InputError(
            f"-D {name}: an input needs a number, or a list such as {{1, 2}}, not '{shown}'"
        ) from None


def _computed(name: str, text: str) -> int:
    plain = text.removeprefix("+")
    parser = ExpressionParser(Cursor(tokenize(Source(name, plain))), [])
    scope = Scope([])
    written = parser.expression()
    parser.cursor.expect("end")
    return Substitution({}, scope).constant(written, {}, "a value")
