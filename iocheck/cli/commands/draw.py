"""The command `draw`."""

from __future__ import annotations

import argparse

from iocheck.cli.arguments import input_files, reading_options
from iocheck.cli.printing import warn
from iocheck.cli.stdio import emit
from iocheck.errors import InputError
from iocheck.export.whole_files import check_writable
from iocheck.inspection import drawings
from iocheck.options import MOST_DRAWN_STATES
from iocheck.problems.loading import Loader, Reading
from iocheck.problems.trace_file import replay_file
from iocheck.text.source import printable


def main(given: argparse.Namespace) -> int:
    values = vars(given)
    kind = drawings.format_for(given.output, "trace" in given)
    if "max_states" in given and ("states" not in given or given.max_states < 1):
        raise InputError("--max-states needs --states, and a number from 1 up")
    check_writable(
        given.output, "drawing", inputs=[*input_files(values), *filter(None, [values.get("trace")])]
    )
    if "trace" in given:
        drawing = drawings.of_trace(replay_file(given.model, given.trace, reading_options(values)), kind)
    else:
        subject = Loader(given.model, Reading(**reading_options(values))).subject(checks=False)
        warn([subject.warnings])
        drawing = drawings.of_model(
            subject, kind, "states" in given, values.get("max_states", MOST_DRAWN_STATES)
        )
    drawing.save(given.output)
    emit([printable(f"wrote {given.output}")])
    return 0
