"""The directives of the C preprocessor.

It is not a library's, since errors and traces need each word's place in the user's files, and expansion needs a limit.
"""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from iocheck.errors import InputError, suggestion
from iocheck.languages.interface import Warnings
from iocheck.languages.promela.conditionals import holds
from iocheck.languages.promela.macros import Expander, Macro, macro_of
from iocheck.languages.promela.words import Word, joined_text, scan
from iocheck.text import limits
from iocheck.text.source import Source, SourceError, names_file, printable, read_source

_OPENING = ("if", "ifdef", "ifndef")
_DIRECTIVES = (*_OPENING, "elif", "else", "endif", "define", "undef", "include", "error", "warning")
_IGNORED = ("pragma", "line", "ident")


@dataclass
class _Branching:
    """An `#if` that is open. It is *settled* once no further branch of it can be taken."""

    at: Word
    is_taken: bool
    is_settled: bool
    has_else: bool = False


class Preprocessor:
    """`folders` are searched for included files, after the folder of the file that names one."""

    def __init__(
        self,
        defines: Mapping[str, str],
        folders: Sequence[str],
        warnings: Warnings,
        room: int = limits.TOKENS,
    ) -> None:
        self._given = {(macro := _given_macro(*item)).name.text: macro for item in defines.items()}
        self.expander = Expander(dict(self._given), room)
        self.included: dict[str, Source] = {}
        self._folders = folders
        self._warnings = warnings
        self._once: set[str] = set()

    @property
    def unused_defines(self) -> list[str]:
        return [name for name in self._given if name not in self.expander.used]

    def words_of(self, source: Source, start: int = 0, end: int | None = None) -> list[Word]:
        """The last has the kind `end`."""
        scanned = list(scan(source, start, end))
        return _with_line_breaks([*self._processed(scanned, 0), scanned[-1]])

    def _processed(self, words: list[Word], depth: int) -> Iterator[Word]:
        self.expander.spend(words[0], len(words))
        starts = [number for number, word in enumerate(words) if word.is_first]
        branchings: list[_Branching] = []
        text: list[Word] = []
        for start, end in itertools.pairwise(starts):
            is_taken = not branchings or branchings[-1].is_taken
            if words[start].kind != "#":
                text += words[start:end] if is_taken else ()
            elif end > start + 1:
                yield from self.expander.expand(text)
                text = []
                directive, *rest = words[start + 1 : end]
                if not self._branch(directive, rest, branchings) and is_taken:
                    yield from self._obey(directive, rest, depth)
        if branchings:
            raise SourceError(branchings[-1].at, f"this '#{branchings[-1].at.text}' has no '#endif'")
        yield from self.expander.expand(text)

    def _branch(self, directive: Word, rest: list[Word], branchings: list[_Branching]) -> bool:
        """Returns whether the directive is one of those that choose a branch."""
        word = directive.text
        if word in _OPENING:
            is_reached = not branchings or branchings[-1].is_taken
            is_taken = is_reached and self._holds(directive, rest)
            branchings.append(_Branching(directive, is_taken, is_taken or not is_reached))
            return True
        if word not in ("elif", "else", "endif"):
            return False
        if not branchings:
            raise SourceError(directive, f"this '#{word}' has no '#if'")
        branching = branchings[-1]
        if word == "endif":
            branchings.pop()
            return True
        if branching.has_else:
            raise SourceError(directive, f"this '#{word}' comes after '#else'")
        branching.has_else = word == "else"
        branching.is_taken = not branching.is_settled and (word == "else" or self._holds(directive, rest))
        branching.is_settled |= branching.is_taken
        return True

    def _holds(self, directive: Word, rest: list[Word]) -> bool:
        if directive.text in ("if", "elif"):
            return holds(rest, directive, self.expander)
        name = _name_after(directive, rest)
        self.expander.used.add(name)
        return (name in self.expander.macros) == (directive.text == "ifdef")

    def _obey(self, directive: Word, rest: list[Word], depth: int) -> Iterator[Word]:
        word = directive.text
        if word == "define":
            self._define(macro_of(rest, directive))
        elif word == "undef":
            self.expander.macros.pop(_name_after(directive, rest), None)
        elif word == "include":
            if depth == limits.INCLUDE_NESTING:
                raise SourceError(directive, f"files are included deeper than the limit of {depth} levels")
            source = self._included(directive, rest)
            if source.name not in self._once:
                yield from self._processed(list(scan(source)), depth + 1)
        elif word == "error":
            raise SourceError(directive, printable(f"#error {joined_text(rest)}"))
        elif word == "warning":
            self._warnings.append((directive, printable(joined_text(rest))))
        elif word == "pragma" and joined_text(rest) == "once":
            self._once.add(directive.source.name)
        elif word not in _IGNORED and directive.kind != "number":
            hint = suggestion(word, _DIRECTIVES)
            raise SourceError(directive, f"unknown directive '#{printable(word[:40])}'{hint}")

    def _define(self, macro: Macro) -> None:
        name = macro.name.text
        given = self._given.get(name)
        earlier = self.expander.macros.get(name)
        if given and not given.is_like(macro):
            self.expander.used.add(name)
            hint = f"put it between '#ifndef {name}' and '#endif'"
            self._warnings.append((macro.name, f"this overrides -D {name}; for that to count, {hint}"))
        elif earlier and not earlier.is_like(macro):
            self._warnings.append((macro.name, f"'{name}' is defined again, as something else"))
        self.expander.macros[name] = macro

    def _included(self, directive: Word, rest: list[Word]) -> Source:
        words = rest if rest and rest[0].kind in ("string", "<") else self.expander.expand(rest)
        text = words[0].text if words and words[0].kind == "string" else joined_text(words)
        if len(text) < 3 or text[0] + text[-1] not in ('""', "<>"):
            raise SourceError(directive, "'#include' needs a file's name in quotes")
        name = text[1:-1]
        beside = os.path.dirname(directive.source.name)
        folders = [beside, *self._folders] if text[0] == '"' else [*self._folders, beside]
        for folder in folders:
            path = os.path.join(folder, name)
            if "\0" not in path and (path in self.included or names_file(path)):
                if path not in self.included:
                    self.included[path] = read_source(path, "included file", may_be_empty=True)
                return self.included[path]
        searched = ", ".join(folder or "." for folder in folders)
        raise SourceError(
            rest[0], printable(f"there is no file '{name}' in {searched}; -I DIR adds a folder")
        )


def _name_after(directive: Word, rest: Sequence[Word]) -> str:
    if not rest or rest[0].kind != "name":
        raise SourceError(directive, f"'#{directive.text}' needs a macro's name")
    return rest[0].text


def _given_macro(name: str, value: str) -> Macro:
    words = list(scan(Source("-D", f"{name} {value}")))[:-1]
    if not name.partition("(")[0].isidentifier() or "\n" in value:
        raise InputError(f"-D needs a macro's name and one line, not {name!r}")
    return macro_of(words, words[0])


def _with_line_breaks(words: list[Word]) -> list[Word]:
    """All words of a macro count as being on the line of its name."""
    for before, word in itertools.pairwise(words):
        if word.source is not before.source or word.offset < before.offset:
            word.breaks_line = True
        else:
            word.breaks_line = word.source.text.find("\n", before.offset, word.offset) >= 0
    return words
