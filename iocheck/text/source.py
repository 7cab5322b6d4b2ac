"""Input text: decoding it, and pointing at a place in it."""

import bisect
import codecs
import copy
import os
import re
import sys
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from iocheck.errors import InputError
from iocheck.text import limits
from iocheck.text.outside import from_outside
from iocheck.text.sizes import format_size

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_CODES = (*range(0x07), *range(0x0E, 0x1A), *range(0x1C, 0x20))
_EXCERPT = 120


def printable(text: str) -> str:
    """`text` with nothing in it that a terminal would obey."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


class Source:
    """`numbers` gives the line of the file for each line of `text`, if macros have made them differ."""

    def __init__(self, name: str, text: str, numbers: list[int] | None = None) -> None:
        self.name = name
        self.numbers = numbers
        self.text = text
        self.instance: str | None = None
        # Stretches of `text` that a macro on another line has made, each with the number of that line.
        self.insertions: list[tuple[range, int]] = []

    def within(self, instance: str) -> "Source":
        """The same text, for the positions in one instance of a template."""
        other = copy.copy(self)
        other.instance = instance
        other.line_starts = self.line_starts
        return other

    @cached_property
    def line_starts(self) -> list[int]:
        return [0, *(match.end() for match in re.finditer("\n", self.text))]

    def line_number(self, offset: int) -> int:
        place = bisect.bisect_right(self.insertions, offset, key=lambda insertion: insertion[0].start)
        if place and offset in self.insertions[place - 1][0]:
            return self.insertions[place - 1][1]
        line = bisect.bisect_right(self.line_starts, offset)
        return self.numbers[line - 1] if self.numbers else line


class Token(NamedTuple):
    """A word of a source. It also serves as the position of whatever starts with it."""

    kind: str
    text: str
    source: Source
    offset: int

    @property
    def line(self) -> int:
        return self.source.line_number(self.offset)

    def diagnostic(self, severity: str, message: str) -> str:
        """File, line and column, then the source line with a caret under this token."""
        text = self.source.text
        start = text.rfind("\n", 0, self.offset) + 1
        left = max(start, self.offset - _EXCERPT * 2 // 3) if self.offset - start > _EXCERPT else start
        shown = text[left : max(left + _EXCERPT, self.offset + _EXCERPT // 2)].partition("\n")[0]
        message += f" (in {self.source.instance})" if self.source.instance else ""
        return (
            f"{printable(self.source.name)}:{self.line}:{self.offset - start + 1}: {severity}: {message}\n"
            f"  {printable(shown).rstrip()}\n  {' ' * (self.offset - left)}^"
        )


# The position of what no text holds.
NOWHERE = Token("end", "", Source("", ""), 0)


class SourceError(InputError):
    """An input error at a known place."""

    def __init__(self, at: Token, message: str) -> None:
        super().__init__(at.diagnostic("error", message))

    def __reduce__(self) -> tuple[Any, ...]:
        # Only the message is kept, so the constructor is passed by.
        return InputError.__new__, (type(self), *self.args), self.__dict__


@from_outside
def names_file(text: str) -> bool:
    """A pipe counts too."""
    return os.path.exists(text) and not os.path.isdir(text)


def read_source(
    path: str | Path, what: str, most: int = limits.FILE_BYTES, may_be_empty: bool = False
) -> Source:
    """Read a text file, or standard input for `-`, in whatever encoding an editor left it."""
    name = "<stdin>" if str(path) == "-" else str(path)
    text = _read_text(path, name, what, most)
    if not (may_be_empty or text.strip()):
        raise InputError(f"{name} is empty; expected a {what}")
    return Source(name, text)


@from_outside
def _read_text(path: str | Path, name: str, what: str, most: int) -> str:
    try:
        if str(path) == "-":
            if sys.stdin is None:
                raise InputError(f"cannot read the {what} from standard input, which is closed")
            data = sys.stdin.buffer.read(most + 1)
        else:
            with open(path, "rb") as file:
                data = file.read(most + 1)
    except IsADirectoryError:
        raise InputError(f"{name} is a folder, not a {what}") from None
    except OSError as error:
        raise InputError(f"cannot read the {what} {name}: {error.strerror}") from None
    if len(data) > most:
        raise InputError(f"{name} is larger than the limit of {format_size(most)} for a {what}")
    text = _decode(data)
    if text is None or _is_binary(text):
        raise InputError(f"{name} is a binary file, not a {what}")
    return _tidied(text)


def source_of_text(text: str) -> Source:
    """A model that a program gives as a string."""
    if not isinstance(text, str) or not text.strip() or _is_binary(text):
        raise InputError("a model's text must be a string that is not empty, and not binary")
    if len(text) > limits.FILE_BYTES:
        raise InputError(f"the text is larger than the limit of {format_size(limits.FILE_BYTES)} for a model")
    return Source("<text>", _tidied(text))


def _tidied(text: str) -> str:
    # A search for one character is many times as fast as one for a pattern, and generated models are long.
    if "\r" in text:
        text = re.sub("\r+\n|\r", "\n", text)
    # Some editors end a file with Ctrl-Z, and joined files keep their marks in the middle.
    text = text.rstrip("\x1a").replace("\ufeff", "")
    return text if text.isascii() else re.sub("[\xa0\u2000-\u200b\u202f\u3000]", " ", text)


def _is_binary(text: str) -> bool:
    return any(chr(code) in text for code in _BINARY_CODES)


def _decode(data: bytes) -> str | None:
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and data.count(0) * 4 > len(data):
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    # Only comments may hold letters outside ASCII, so a wrong code page changes no meaning.
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return None
