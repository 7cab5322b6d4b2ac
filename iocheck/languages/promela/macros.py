"""The macros of the C preprocessor, and their expansion, after Prosser's algorithm."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import NamedTuple

from iocheck.languages.promela.words import Invocation, Word, joined_text, scan
from iocheck.text import limits
from iocheck.text.cursor import TooLongToRead
from iocheck.text.source import Source, SourceError, Token

_REST = "__VA_ARGS__"
_BUILT_IN = ("__LINE__", "__FILE__")


class Macro(NamedTuple):
    """One without parentheses has no `parameters` at all."""

    name: Token
    parameters: Sequence[str] | None
    body: Sequence[Word]

    def is_like(self, other: Macro) -> bool:
        mine, theirs = ([word.text for word in own.body] for own in (self, other))
        return self.parameters == other.parameters and mine == theirs


def macro_of(words: Sequence[Word], directive: Token) -> Macro:
    """From what follows `#define`."""
    if not words or words[0].kind != "name":
        raise SourceError(words[0] if words else directive, "expected a macro's name")
    name, *rest = words
    if not rest or rest[0].kind != "(" or rest[0].is_spaced:
        return Macro(name, None, rest)
    end = next((number for number, word in enumerate(rest) if word.kind == ")"), None)
    if end is None:
        raise SourceError(rest[0], "this list of parameters is never closed")
    listed = "".join(word.text for word in rest[1:end])
    parameters = [_REST if own == "..." else own for own in listed.split(",")] if listed else []
    if not all(map(str.isidentifier, parameters)) or len(set(parameters)) < len(parameters):
        raise SourceError(rest[0], "the parameters must be different names, with commas between them")
    return Macro(name, parameters, rest[end + 1 :])


class Expander:
    """`room` is the most words that expansion may give."""

    def __init__(self, macros: dict[str, Macro], room: int = limits.TOKENS) -> None:
        self.macros = macros
        # The names that have been expanded or tested.
        self.used: set[str] = set()
        self._room = room
        self._spent = 0
        self._depth = 0

    def spend(self, at: Token, words: int) -> None:
        self._spent += words
        if self._spent > limits.TOKENS:
            limit = f"the limit of {limits.TOKENS:,} tokens"
            raise SourceError(at, f"with its macros expanded, the text has more than {limit}")
        if self._spent > self._room:
            raise TooLongToRead(limits.TOKENS)

    def expand(self, words: Sequence[Word]) -> list[Word]:
        """Of a file's text. Each word of a macro is moved to where the outermost one is used."""
        result: list[Word] = []
        waiting = list(reversed(words))
        while waiting:
            name = waiting[-1]
            if not self._may_call(name):
                result.append(waiting.pop())
                continue
            # What is below these in the stack comes from the file.
            left = len(waiting) - 1
            made: list[Word] = []
            while len(waiting) > left:
                left = min(left, self._step(waiting, made))
            if len(made) == 1 and made[0] is name:
                result.append(name)
                continue
            invocation = Invocation(words[len(words) - left - 1].end, len(made))
            for word in made:
                result.append(word := word.moved(name))
                word.invocation = invocation
            if made:
                result[-len(made)].is_spaced = name.is_spaced
        return result

    def _may_call(self, word: Word) -> bool:
        is_macro = word.text in self.macros or word.text in _BUILT_IN
        return is_macro and word.kind == "name" and word.text not in word.macros

    def _step(self, waiting: list[Word], made: list[Word]) -> int:
        """Pass a word on, or replace a macro by its body. Returns how many of the waiting words were left alone."""
        name = waiting.pop()
        macro = self.macros.get(name.text)
        if not self._may_call(name):
            made.append(name)
        elif macro is None:
            made.append(_built_in(name))
        elif macro.parameters is not None and not (waiting and waiting[-1].kind == "("):
            made.append(name)
        else:
            self.used.add(name.text)
            arguments, closing = ([], name) if macro.parameters is None else _arguments(name, macro, waiting)
            left = len(waiting)
            body = self._body(name, macro, arguments)
            self.spend(name, len(body) + 1)
            macros = name.macros & closing.macros | {name.text}
            if len(macros) > limits.NESTING:
                raise SourceError(name, f"macros nest deeper than the limit of {limits.NESTING} levels")
            for number in reversed(range(len(body))):
                waiting.append(word := body[number].moved(name))
                word.macros = word.macros | macros if word.macros else macros
                if number == 0:
                    word.is_spaced = name.is_spaced
            return left
        return len(waiting)

    def _expanded_argument(self, name: Word, words: Sequence[Word]) -> list[Word]:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise SourceError(name, f"macros nest deeper than the limit of {limits.NESTING} levels")
        self.spend(name, len(words))
        waiting = list(reversed(words))
        made: list[Word] = []
        while waiting:
            self._step(waiting, made)
        self._depth -= 1
        return made

    def _body(self, name: Word, macro: Macro, arguments: Sequence[Sequence[Word]]) -> list[Word]:
        given = dict(zip(macro.parameters or (), arguments, strict=True))
        expanded: dict[str, list[Word]] = {}
        body = macro.body
        result: list[Word] = []
        # Whether the last operand of a `##` had any words.
        has_left = False
        for number, word in enumerate(body):
            before = body[number - 1].kind if number else ""
            after = body[number + 1] if number + 1 < len(body) else None
            if word.kind == "##" or (word.kind == "#" and after and after.text in given):
                continue
            own: list[Word] = [word]
            if word.text in given and before == "#":
                own = [_quoted(given[word.text], name)]
            elif word.text in given and "##" in (before, after and after.kind):
                own = list(given[word.text])
            elif word.text in given:
                if word.text not in expanded:
                    expanded[word.text] = self._expanded_argument(name, given[word.text])
                own = list(expanded[word.text])
            if own and own[0] is not word:
                own[0] = own[0].moved(name)
                own[0].is_spaced = word.is_spaced
            if before == "##" and has_left and own:
                own[:1] = _pasted(result.pop(), own[0], name)
                self.spend(name, len(own[0].text) // 8)
            has_left = bool(own) or (before == "##" and has_left)
            result += own
            if len(result) > limits.TOKENS:
                self.spend(name, len(result))
        return result


def _arguments(name: Word, macro: Macro, waiting: list[Word]) -> tuple[list[list[Word]], Word]:
    """They are taken from the waiting words. Also returns the closing parenthesis."""
    parameters = macro.parameters or ()
    takes_rest = _REST in parameters
    arguments: list[list[Word]] = [[]]
    waiting.pop()
    depth = 0
    while True:
        if not waiting:
            raise SourceError(name, f"the arguments of the macro '{name.text}' are never closed")
        word = waiting.pop()
        if word.kind == ")" and depth == 0:
            break
        if word.kind == "," and depth == 0 and not (takes_rest and len(arguments) == len(parameters)):
            arguments.append([])
            continue
        if word.kind in ("(", ")"):
            depth += 1 if word.kind == "(" else -1
        arguments[-1].append(word)
    if arguments == [[]] and not parameters:
        arguments = []
    if takes_rest and len(arguments) == len(parameters) - 1:
        arguments.append([])
    if len(arguments) != len(parameters):
        counts = f"{len(parameters)} arguments, and is given {len(arguments)}"
        raise SourceError(name, f"the macro '{name.text}' takes {counts}")
    return arguments, word


def _built_in(name: Word) -> Word:
    if name.text == "__LINE__":
        return Word("number", str(name.line), name.source, name.offset)
    return _string(os.path.basename(name.source.name), name)


def _quoted(words: Sequence[Word], at: Word) -> Word:
    return _string(joined_text(words), at)


def _string(text: str, at: Word) -> Word:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return Word("string", f'"{escaped}"', at.source, at.offset)


def _pasted(left: Word, right: Word, at: Word) -> list[Word]:
    """If the two make no single word, they stay apart."""
    text = left.text + right.text
    words = [] if text.startswith(("/*", "//")) else list(scan(Source("", text)))[:-1]
    if len(words) != 1:
        return [left, right]
    word = words[0].moved(at)
    word.is_spaced = left.is_spaced
    return [word]
