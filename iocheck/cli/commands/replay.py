"""The command `replay`."""

import argparse

from iocheck.cli.arguments import reading_options
from iocheck.cli.stdio import emit
from iocheck.problems.trace_file import replay_file


def main(given: argparse.Namespace) -> int:
    trace = replay_file(given.model, given.trace, reading_options(vars(given)), fair="fair" in given).trace
    emit(trace.lines())
    emit([f"The trace fits the model: all {len(trace.steps):,} states were checked."])
    return 0
