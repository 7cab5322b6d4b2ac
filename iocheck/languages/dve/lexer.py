"""DVE text to tokens."""

import re
from collections.abc import Iterator

from iocheck.text.source import Source, SourceError, Token, printable

KEYWORDS = frozenset(
    {"accept", "and", "assert", "byte", "channel", "commit", "const", "effect", "false", "guard", "imply"}
    | {"init", "int", "not", "or", "process", "state", "sync", "system", "trans", "true"}
)
TOKEN = re.compile(
    r"""(?P<blank>\s+|//[^\n]*|/\*.*?\*/)
      | (?P<name>[A-Za-z_][A-Za-z_0-9]*)
      | (?P<number>[0-9][A-Za-z_0-9]*)
      | (?P<open>/\*)
      | (?P<quoted>"[^"]*"|'[^']*')
      | (?P<symbol>->|=>|\.\.|==|!=|<=|>=|<<|>>|&&|\|\||[-+*/%<>=!?~&|^(){}\[\],;:.])
      | (?P<other>.)""",
    re.X | re.S,
)


def tokenize(
    source: Source, start: int = 0, end: int | None = None, pattern: re.Pattern[str] = TOKEN
) -> Iterator[Token]:
    """The kind of a keyword or symbol is its own text. The last token has the kind `end`."""
    last = start
    for match in pattern.finditer(source.text, start, len(source.text) if end is None else end):
        kind = match.lastgroup or ""
        text = match[0]
        if kind == "blank":
            continue
        token = Token(text if kind == "symbol" or text in KEYWORDS else kind, text, source, match.start())
        if kind == "open":
            raise SourceError(token, "this comment is never closed")
        if kind == "other" and text in "\"'":
            raise SourceError(token, "the quotes are never closed")
        if kind == "other":
            raise SourceError(token, f"unexpected character '{printable(text)}' (U+{ord(text):04X})")
        last = match.end()
        yield token
    yield Token("end", "", source, last)
