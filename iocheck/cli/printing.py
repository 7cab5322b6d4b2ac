"""Reports for people."""

from __future__ import annotations

import sys
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from iocheck.cli.habits import flag_pointer
from iocheck.problems.coverage import Coverage
from iocheck.problems.subject import Subject
from iocheck.session.forecast_text import describe
from iocheck.session.report import IOModel, Report
from iocheck.text.sizes import format_size
from iocheck.text.source import printable

_SHOWN_TITLE = 100
_REASONS = {
    "accepting-cycle": "there is an accepting cycle",
    "non-progress-cycle": "there is a cycle without progress",
    "assertion": "an assertion fails",
    "invariant": "the invariant fails",
    "deadlock": "there is a deadlock",
    "model-error": "the model has an error",
    "liveness": "a goal can no longer be reached",
    "cover": "a cover is never met",
    "max-time": "the time limit was reached",
    "max-disk": "the disk limit was reached",
    "disk-full": "the disk is full",
    "signal": "stopped by a signal",
}


def warn(lists: Iterable[Sequence[str]]) -> None:
    """Each only once, though several problems of one model have it."""
    for warning in dict.fromkeys(warning for warnings in lists for warning in warnings):
        print(warning, file=sys.stderr)


def unused_define_warnings(names: Iterable[str]) -> list[str]:
    """Spin's users give the options of its verifier with `-D`."""
    pointers = ((name, flag_pointer(f"-D{name}")) for name in names)
    return [
        printable(f"warning: the model does not use -D {name}{f'; {pointer}' if pointer else ''}")
        for name, pointer in pointers
    ]


def summary(report: Report, coverage: Iterable[str] = ()) -> Iterator[str]:
    if report.trace:
        yield from report.trace.lines()
        yield ""
    yield from coverage
    io = report.io
    so_far = "" if report.complete else " so far"
    rows = {
        "verdict": _verdict(report),
        "checked": _checked(report),
        "states": f"{report.states:,} in {report.levels:,} layers{so_far}{_reduction(report)}",
        "transitions": f"{report.transitions:,}{so_far}",
        "deadlocks": _deadlocks(report),
        "coverage": _coverage(report),
        "method": f"{report.algorithm}, {report.mode}" + (f" ({report.why})" if report.why else ""),
        "time": f"{report.seconds:.2f} s: " + ", ".join(f"{p.name} {p.seconds:.2f}" for p in report.phases),
        "memory": f"{format_size(report.peak_rss_bytes)} at the peak, of {format_size(report.memory_cap_bytes)}",
        "disk": f"{format_size(io.bytes_read)} read, {format_size(io.bytes_written)} written, "
        f"{format_size(io.peak_disk_bytes)} at the peak; {io.merges:,} merges, {io.merges_omitted:,} omitted",
        "I/O model": _io_model(report.io_model),
        "ranks": _ranks(report.cluster) if report.cluster else "",
        "forecast": describe(report.forecast) if report.forecast else "",
        "kept in": printable(report.folder or ""),
        "to go on": printable(report.resume_command or ""),
    }
    yield from (f"{name:<12} {text}" for name, text in rows.items() if text)


def _verdict(report: Report) -> str:
    if report.violated_at is not None:
        return f"{report.verdict}: at step {report.violated_at:,}, whatever follows"
    return f"{report.verdict}: {_REASONS[report.reason]}" if report.reason else report.verdict


def _checked(report: Report) -> str:
    checked = printable("; ".join(report.checked))
    # Fairness has no bearing on a bad prefix.
    if report.fair and report.checked and report.violated_at is None:
        return f"{checked}, under weak fairness"
    return checked


def overview(subjects: Sequence[Subject], reports: Sequence[Report]) -> Iterator[str]:
    """A line for each of several checks, also for those that a stop left without a report."""
    verdicts = [report.verdict for report in reports] + ["not checked"] * (len(subjects) - len(reports))
    counts = ", ".join(f"{count} {verdict}" for verdict, count in Counter(verdicts).items())
    yield f"summary of {len(subjects)} checks: {counts}"
    for verdict, subject in zip(verdicts, subjects, strict=True):
        yield f"  {verdict:<12}{printable(textwrap.shorten(subject.title, _SHOWN_TITLE, placeholder=' ...'))}"


def _reduction(report: Report) -> str:
    if "symmetry" in report.reductions:
        return ", up to symmetry"
    return ", after reduction" if report.reduced else ""


def _deadlocks(report: Report) -> str:
    if report.deadlocks is None or report.reason == "deadlock":
        return ""
    hint = " ('iocheck run --deadlock' gives a trace to one)" if report.deadlocks else ""
    return f"{report.deadlocks:,}{'' if report.complete else ' so far'}{hint}"


def _coverage(report: Report) -> str:
    if report.coverage is None:
        return ""
    idle = sum(not entry["fired"] for entry in report.coverage)
    unreached = len(report.unreached or ())
    where = " in the product with the property" if report.deadlocks is None else ""
    if report.language == "murphi":
        rules = [entry for entry in report.coverage if entry["process"] == "rule"]
        idle = sum(not entry["fired"] for entry in rules)
        return (
            f"{idle:,} of {len(rules):,} rules never fired{where}{' (--coverage lists them)' if idle else ''}"
        )
    if report.language == "promela":
        hint = " (--coverage lists them)" if idle else ""
        return f"{idle:,} of {len(report.coverage):,} statements were never reached{where}{hint}"
    return (
        f"{idle:,} of {len(report.coverage):,} transitions never fired, and {unreached:,} "
        f"{'location was' if unreached == 1 else 'locations were'} never reached{where}"
    )


def coverage_lines(subject: Subject, report: Report) -> Iterator[str]:
    coverage = None if report.coverage is None else Coverage(report.coverage, report.unreached or ())
    if lines := subject.describe_coverage(coverage):
        yield from lines
    elif report.language == "dve" and report.reduced:
        yield "There is no coverage under --por, which may leave out steps."
    elif report.complete and report.reduced:
        yield "There is no coverage of a reduced product whose claim may block; --plain gives it."
    else:
        hint = "; 'iocheck explore' generates them" if report.verdict == "violated" else ""
        yield f"There is no coverage: not all states were generated{hint}."
    yield ""


def _ranks(cluster: Mapping[str, Any]) -> str:
    counts = cluster["states_per_rank"]
    sent = format_size(cluster["bytes_sent"])
    return f"{cluster['ranks']}, with {min(counts):,} to {max(counts):,} states each; {sent} sent"


def _io_model(model: IOModel) -> str:
    if model.transfers_per_sort is None or model.transfers_per_scan is None:
        return ""
    stored = f"{model.transfers_per_scan:.3g} scan(V) = {model.transfers_per_sort:.3g} sort(E)"
    plain = f"{model.uncompressed_transfers_per_scan:.3g} scan(V) = {model.uncompressed_transfers_per_sort:.3g} sort(E)"
    return f"{model.transfers:,} transfers = {stored}; uncompressed, {plain}"
