"""The command `plot`."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from iocheck.cli.stdio import emit
from iocheck.export.plots.choices import Choices
from iocheck.export.plotting import figure_of
from iocheck.text.source import printable


def main(given: argparse.Namespace) -> int:
    values = vars(given)
    source = Path(given.file)
    target = Path(values.get("output") or source.parent / f"{source.stem}.png")
    choices = Choices.of(**{name: values[name] for name in Choices._fields if name in values})
    for gap in figure_of(source, target, choices).gaps:
        print(f"warning: {gap}", file=sys.stderr)
    emit([printable(f"wrote {target}")])
    return 0
