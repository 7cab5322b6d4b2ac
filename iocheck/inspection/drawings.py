"""The picture of a model or of a trace, in the format that is asked for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from iocheck.errors import DamageError, InputError
from iocheck.export.whole_files import write_text
from iocheck.inspection import chart, graphs, graphviz, trace_page
from iocheck.options import PathLike
from iocheck.problems.replay import Replayed
from iocheck.problems.subject import Subject
from iocheck.problems.system_problem import growing
from iocheck.problems.system_subject import SystemSubject
from iocheck.text import markup


@dataclass(frozen=True, repr=False)
class Drawing:
    """The `text` of a file in the `format` "dot", "svg" or "html"."""

    format: str
    text: str

    def save(self, path: PathLike) -> None:
        try:
            write_text(path, [self.text])
        except OSError as error:
            raise DamageError(f"cannot write {path}: {error.strerror}") from error

    def __repr__(self) -> str:
        return f"<Drawing: {self.format}, {len(self.text):,} characters>"

    def _repr_svg_(self) -> str | None:
        return self.text if self.format == "svg" else None

    def _repr_html_(self) -> str | None:
        if self.format == "svg":
            return None
        return markup.framed(self.text) if self.format == "html" else markup.block(markup.verbatim(self.text))


def format_for(path: PathLike, is_trace: bool) -> str:
    kind = Path(path).suffix.lower()
    if kind not in (".dot", ".svg", ".html"):
        raise InputError(
            f"--output needs a name that ends in .dot or .svg or, for a trace, .html; not {path}"
        )
    if kind == ".html" and not is_trace:
        raise InputError("only a trace is drawn as .html; add --trace, or write a .dot or .svg file")
    return kind[1:]


def of_trace(replayed: Replayed, kind: str) -> Drawing:
    draw = {"html": trace_page.page, "svg": chart.as_svg, "dot": chart.as_dot}[kind]
    return Drawing(kind, draw(replayed.shown()))


def of_model(subject: Subject, kind: str, states: bool, most: int) -> Drawing:
    """Its processes or, with `states`, its state graph. A space has only the latter."""
    program = graphviz.program() if kind == "svg" else None
    if isinstance(subject, SystemSubject):
        problem = subject.problem
        dot = growing(problem, partial(graphs.state_graph, most=most)) if states else graphs.automata(problem)
    else:
        from iocheck.inspection.space_views import space_graph
        from iocheck.problems.space_subject import as_space

        dot = space_graph(as_space(subject), most)
    return Drawing(kind, graphviz.laid_out(program, dot) if program else dot)
