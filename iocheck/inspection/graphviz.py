"""Writing DOT, and having Graphviz lay it out."""

from __future__ import annotations

import shutil
import subprocess
import textwrap
from collections.abc import Iterable

from iocheck.errors import DamageError, InputError
from iocheck.text.source import printable

FONT = "Helvetica,Arial,sans-serif"
_COLUMNS = 40
_MOST_LINES = 40


def quoted(lines: Iterable[str], end: str = r"\n") -> str:
    """A label that shows just these lines. Graphviz would read backslashes and HTML's entities in it."""
    escaped = (
        printable(line).replace("\\", "\\\\").replace('"', r"\"").replace("&", "&amp;") for line in lines
    )
    return '"' + (end.join(escaped) if end == r"\n" else "".join(line + end for line in escaped)) + '"'


def label(paragraphs: Iterable[str], end: str = r"\n") -> str:
    """As `quoted`, but wrapped, and cut short if it is long."""
    lines = [line for text in paragraphs for line in textwrap.wrap(text, _COLUMNS, break_on_hyphens=False)]
    return quoted([*lines[:_MOST_LINES], "..."] if len(lines) > _MOST_LINES else lines, end)


def program() -> str:
    if found := shutil.which("dot"):
        return found
    raise InputError(
        "a .svg file needs Graphviz, which is not installed; install it with 'apt-get install graphviz', "
        "'dnf install graphviz' or 'conda install graphviz', or write a .dot file"
    )


def laid_out(dot: str, graph: str) -> str:
    """As SVG."""
    try:
        done = subprocess.run([dot, "-Tsvg"], input=graph.encode(), capture_output=True)
    except OSError as error:
        raise DamageError(f"cannot run {dot}: {error.strerror}") from error
    if done.returncode:
        complaint = printable(done.stderr.decode(errors="replace")[-300:])
        raise DamageError(
            f"Graphviz failed with exit code {done.returncode}: {complaint}; a .dot file needs no layout"
        )
    return done.stdout.decode(errors="replace")
