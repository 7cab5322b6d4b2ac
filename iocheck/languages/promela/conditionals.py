"""The value of the condition after `#if`."""

from __future__ import annotations

import re
from collections.abc import Sequence

from iocheck.core.operators import arithmetic, is_defined
from iocheck.languages.promela.cursor import PRECEDENCES, Words, character_value
from iocheck.languages.promela.macros import Expander
from iocheck.languages.promela.words import Word
from iocheck.text.source import SourceError

_NUMBER = re.compile(
    r"(?:0[xX](?P<hexadecimal>[0-9a-fA-F]{1,16})|0(?P<octal>[0-7]{0,22})|(?P<decimal>[0-9]{1,20}))[uUlL]*"
)
_BASES = {"hexadecimal": 16, "octal": 8, "decimal": 10}


def holds(words: Sequence[Word], directive: Word, expander: Expander) -> bool:
    end = Word("end", "", directive.source, (words[-1] if words else directive).end)
    cursor = Words([*expander.expand(_with_defined(words, expander)), end])
    value = _conditional(cursor, is_needed=True)
    cursor.expect("end")
    return value != 0


def _with_defined(words: Sequence[Word], expander: Expander) -> list[Word]:
    result = []
    position = 0
    while position < len(words):
        word = words[position]
        position += 1
        if word.text == "defined":
            kinds = [own.kind for own in words[position : position + 3]]
            if kinds[:1] != ["name"] and kinds != ["(", "name", ")"]:
                raise SourceError(word, "'defined' needs a macro's name")
            name = words[position if kinds[0] == "name" else position + 1].text
            position += 1 if kinds[0] == "name" else 3
            expander.used.add(name)
            word = Word("number", str(int(name in expander.macros)), word.source, word.offset)
        result.append(word)
    return result


def _conditional(cursor: Words, is_needed: bool) -> int:
    """An operand that is not needed cannot fail."""
    cursor.descend(1)
    value = _binary(cursor, 0, is_needed)
    if cursor.accept("?"):
        then = _conditional(cursor, is_needed and value != 0)
        cursor.expect(":")
        otherwise = _conditional(cursor, is_needed and value == 0)
        value = then if value else otherwise
    cursor.descend(-1)
    return value


def _binary(cursor: Words, lowest: int, is_needed: bool) -> int:
    cursor.descend(1)
    value = _operand(cursor, is_needed)
    while (precedence := PRECEDENCES.get(cursor.next.kind, -1)) >= lowest:
        operator = cursor.take()
        if operator.kind in ("&&", "||"):
            is_settled = (value != 0) == (operator.kind == "||")
            right = _binary(cursor, precedence + 1, is_needed and not is_settled)
            value = int((value if is_settled else right) != 0)
        elif is_defined(operator.kind, right := _binary(cursor, precedence + 1, is_needed)):
            value = arithmetic(operator.kind, value, right)
        elif is_needed:
            raise SourceError(operator, f"'{operator.text}' by {right} has no value")
    cursor.descend(-1)
    return value


def _operand(cursor: Words, is_needed: bool) -> int:
    if sign := cursor.accept("!", "!!", "-", "+", "~"):
        cursor.descend(1)
        value = _operand(cursor, is_needed)
        cursor.descend(-1)
        results = {"!": int(value == 0), "!!": int(value != 0), "-": -value, "+": value, "~": ~value}
        return results[sign.kind]
    if cursor.accept("("):
        value = _conditional(cursor, is_needed)
        cursor.expect(")")
        return value
    # As in C, a name that is no macro counts as 0, even `true`.
    if cursor.accept("name"):
        return 0
    if character := cursor.accept("character"):
        return character_value(character)
    number = _NUMBER.fullmatch(cursor.next.text)
    if number is None or number.lastgroup is None:
        raise cursor.unexpected("a number")
    cursor.take()
    return int(number[number.lastgroup] or "0", _BASES[number.lastgroup])
