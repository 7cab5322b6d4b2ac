"""The command `draw`."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path

from iocheck.cli.arguments import MOST_DRAWN_STATES, input_files, reading_options
from iocheck.cli.printing import warn
from iocheck.cli.stdio import emit
from iocheck.errors import DamageError, InputError
from iocheck.export.whole_files import check_writable, write_text
from iocheck.inspection import chart, graphs, graphviz, trace_page
from iocheck.problems.loading import Loader, Reading
from iocheck.problems.system_problem import growing
from iocheck.problems.trace_file import replay_file
from iocheck.text.source import printable


def main(given: argparse.Namespace) -> int:
    values = vars(given)
    kind = Path(given.output).suffix.lower()
    if kind not in (".dot", ".svg", ".html"):
        raise InputError(
            f"--output needs a name that ends in .dot or .svg or, for a trace, .html; not {given.output}"
        )
    if kind == ".html" and "trace" not in given:
        raise InputError("only a trace is drawn as .html; add --trace, or write a .dot or .svg file")
    if "max_states" in given and ("states" not in given or given.max_states < 1):
        raise InputError("--max-states needs --states, and a number from 1 up")
    check_writable(
        given.output, "drawing", inputs=[*input_files(values), *filter(None, [values.get("trace")])]
    )
    if "trace" in given:
        replayed = replay_file(given.model, given.trace, reading_options(values)).shown()
        text = {".html": trace_page.page, ".svg": chart.as_svg, ".dot": chart.as_dot}[kind](replayed)
    else:
        program = graphviz.program() if kind == ".svg" else None
        problem = Loader(given.model, Reading(**reading_options(values))).problem(checks=False)
        warn([problem.warnings])
        most = values.get("max_states", MOST_DRAWN_STATES)
        text = (
            growing(problem, partial(graphs.state_graph, most=most))
            if "states" in given
            else graphs.automata(problem)
        )
        text = graphviz.laid_out(program, text) if program else text
    try:
        write_text(given.output, [text])
    except OSError as error:
        raise DamageError(f"cannot write {given.output}: {error.strerror}") from error
    emit([printable(f"wrote {given.output}")])
    return 0
