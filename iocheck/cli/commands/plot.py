"""The command `plot`."""

from __future__ import annotations

import argparse
import importlib.util
import sys
from pathlib import Path

from iocheck.cli.stdio import emit
from iocheck.errors import DamageError, InputError
from iocheck.export.whole_files import check_writable
from iocheck.text.source import printable


def main(given: argparse.Namespace) -> int:
    source = Path(given.file)
    target = Path(vars(given).get("output") or source.parent / f"{source.stem}.png")
    if target.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--output needs a name that ends in .png, .svg or .pdf, not {target}")
    check_writable(target, "figure", inputs=[source])
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError("plots need matplotlib, the extra 'plot'; install it with 'pip install matplotlib'")
    from iocheck.export import figures

    try:
        gaps = figures.plot(source, target)
    except OSError as error:
        raise DamageError(f"cannot write {target}: {error.strerror}") from error
    for gap in gaps:
        print(f"warning: {gap}", file=sys.stderr)
    emit([printable(f"wrote {target}")])
    return 0
