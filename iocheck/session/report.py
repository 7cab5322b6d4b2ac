"""What a run found, and what it cost."""

from __future__ import annotations

import builtins
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

from iocheck.extmem.forecast import Forecast
from iocheck.problems.trace import Trace
from iocheck.text import markup
from iocheck.text.sizes import format_size

_EXIT_CODES = {"holds": 0, "explored": 0, "violated": 1, "error": 1, "incomplete": 3}
_LAYERS_AT_ONCE = 1 << 14


@dataclass(frozen=True, kw_only=True)
class IOCounts:
    """docs/io.md defines each counter."""

    bytes_read: int
    bytes_written: int
    blocks_read: int
    blocks_written: int
    nonsequential_accesses: int
    uncompressed_bytes_read: int
    uncompressed_bytes_written: int
    merges: int
    merges_omitted: int
    block_size: int
    peak_disk_bytes: int


@dataclass(frozen=True, kw_only=True)
class IOModel:
    """The bounds of Aggarwal and Vitter for this run, in block transfers, and the run as multiples of them."""

    memory_bytes: int
    block_size: int
    key_bytes: int
    scan_states: int
    sort_transitions: float
    transfers: int
    uncompressed_transfers: int
    transfers_per_scan: float | None
    transfers_per_sort: float | None
    uncompressed_transfers_per_scan: float | None
    uncompressed_transfers_per_sort: float | None


@dataclass(frozen=True, kw_only=True)
class Phase:
    name: str
    seconds: float
    io: IOCounts


@dataclass(frozen=True, kw_only=True, repr=False)
class Report:
    """The JSON report as an object. The counts are those so far unless `complete` is true."""

    verdict: str
    reason: str | None
    checked: Sequence[str]
    property: int | None
    complete: bool
    states: int
    transitions: int
    deadlocks: int | None
    levels: int
    layers: Sequence[int]
    algorithm: str
    mode: str
    why: str
    seconds: float
    peak_rss_bytes: int
    memory_cap_bytes: int
    workers: int
    io: IOCounts
    io_model: IOModel
    phases: Sequence[Phase]
    semi_external: Mapping[str, float] | None
    resumed: bool
    folder: str | None
    trace: Trace | None
    resume_command: str | None = None
    reduced: bool = False
    fair: bool = False
    cluster: Mapping[str, Any] | None = None
    coverage: Sequence[Mapping[str, Any]] | None = None
    unreached: Sequence[Mapping[str, str]] | None = None
    constant_propositions: Sequence[Mapping[str, Any]] = ()
    property_name: str | None = None
    violated_at: int | None = None
    language: str = "dve"
    reductions: Sequence[str] = ()
    forecast: Forecast | None = None

    @builtins.property
    def exit_code(self) -> int:
        return _EXIT_CODES[self.verdict]

    @builtins.property
    def _outcome(self) -> str:
        return f"{self.verdict} ({self.reason})" if self.reason else self.verdict

    def __repr__(self) -> str:
        so_far = "" if self.complete else " so far"
        return f"<Report: {self._outcome}, {self.states:,} states in {self.levels:,} layers{so_far}, {self.seconds:.2f} s>"

    def _repr_html_(self) -> str:
        io = self.io
        so_far = "" if self.complete else " so far"
        facts = {
            "verdict": self._outcome,
            "checked": "; ".join(self.checked),
            "states": f"{self.states:,}{so_far}",
            "transitions": f"{self.transitions:,}{so_far}",
            "method": f"{self.algorithm}, {self.mode}",
            "time": f"{self.seconds:.2f} s",
            "disk": f"{format_size(io.bytes_read)} read, {format_size(io.bytes_written)} written",
            "transfers": f"{self.io_model.transfers:,} of {format_size(io.block_size)}",
            "merges": f"{io.merges:,} made, {io.merges_omitted:,} omitted",
            "trace": repr(self.trace) if self.trace else "",
        }
        chart = markup.bars(self.layers, f"states in each of {self.levels:,} layers") if self.levels else ""
        return markup.block(markup.table((name, text) for name, text in facts.items() if text), chart)

    def _figures(self) -> dict[str, Any]:
        """All fields but the two that may be long."""
        names = [field.name for field in fields(self) if field.name not in ("layers", "trace")]
        figures = {name: getattr(self, name) for name in names}
        return figures | {
            "constant_propositions": list(self.constant_propositions),
            "reductions": list(self.reductions),
            "forecast": asdict(self.forecast) if self.forecast else None,
            "io": asdict(self.io),
            "io_model": asdict(self.io_model),
            "phases": [asdict(phase) for phase in self.phases],
        }

    def to_dict(self) -> dict[str, Any]:
        return {
            **self._figures(),
            "layers": list(self.layers),
            "trace": self.trace.to_dict() if self.trace else None,
        }

    def json_parts(self) -> Iterator[str]:
        """The JSON text of `to_dict()`, in parts."""
        yield json.dumps(self._figures())[:-1] + ', "layers": ['
        for start in range(0, len(self.layers), _LAYERS_AT_ONCE):
            yield (", " if start else "") + ", ".join(map(str, self.layers[start : start + _LAYERS_AT_ONCE]))
        yield '], "trace": '
        yield from self.trace.json_parts() if self.trace else ["null"]
        yield "}"
