"""The command `replay`."""

import argparse

from iocheck.cli.arguments import reading_options
from iocheck.cli.stdio import emit
from iocheck.errors import InputError
from iocheck.options import is_python
from iocheck.problems.trace_file import replay_file, replay_space_file


def main(given: argparse.Namespace) -> int:
    reading = reading_options(vars(given))
    if not is_python(given.model, reading.get("language")):
        trace = replay_file(given.model, given.trace, reading, fair="fair" in given).trace
    elif "fair" in given:
        raise InputError("a space has no processes, so --fair does not apply")
    else:
        trace = replay_space_file(given.model, given.trace, reading)
    emit(trace.lines())
    emit([f"The trace fits the model: all {len(trace.steps):,} states were checked."])
    return 0
