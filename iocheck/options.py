"""The options of a search."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass

from iocheck.errors import InputError, suggestion
from iocheck.merge_policies import NAMED, Policy
from iocheck.text.sizes import parse_size

Size = int | str
PathLike = str | os.PathLike[str]

CHOICES = {
    "mode": ("auto", "external", "semi-external"),
    "algorithm": ("auto", "owcty", "map", "map-owcty", "ddfs", "bledge", "negc"),
    "merge": ("auto", "always"),
    "progress": ("auto", "bar", "lines", "off"),
    "overflow": ("wrap", "error"),
    "language": ("dve", "promela", "murphi", "python"),
    "without": ("partial-order", "merging", "dead-variables", "symmetry"),
}
# The options that say how a model is read and what is checked: the keywords of `load`.
READING = (
    "ltl",
    "ltl_file",
    "property",
    "invariant",
    "deadlock",
    "overflow",
    "defines",
    "language",
    "include",
    "safety",
    "no_deadlock",
    "non_progress",
)
# Those that may be given more than once, or as a list. Each value is checked.
REPEATED = ("ltl", "ltl_file", "property", "invariant")
IMPOSSIBLE = (*(("semi-external", name) for name in ("map", "bledge", "negc")), ("external", "ddfs"))
MOST_DRAWN_STATES = 500
_MOST_WORKERS = 1024


def as_text(value: object) -> str:
    """A value of `-D`, as it would be typed."""
    if isinstance(value, list | tuple):
        return f"{{{', '.join(map(as_text, value))}}}"
    return str(int(value) if isinstance(value, bool) else value)


def is_python(path: str, language: str | None) -> bool:
    """Such a file is run, so its text never decides that, and nor does a trace."""
    return language == "python" or (language is None and path.lower().endswith(".py"))


def check_choice(name: str, value: object) -> None:
    if value not in CHOICES[name]:
        hint = suggestion(str(value), CHOICES[name])
        raise InputError(f"--{name} must be one of {', '.join(CHOICES[name])}, not {value!r}{hint}")


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each field is the command-line option of the same name. A size is bytes, or text such as "512M"."""

    scratch: PathLike | None = None
    memory: Size | None = None
    buffer: Size | None = None
    block_size: Size | None = None
    workers: int | None = None
    mode: str = "auto"
    algorithm: str = "auto"
    # Or a function, which is given `LayerCounts` after each layer and says whether to merge.
    merge: str | Policy = "auto"
    por: bool = False
    plain: bool = False
    # The names of reductions, with commas between them.
    without: str | None = None
    fair: bool = False
    shortest: bool = False
    direct_io: bool = False
    # The report has the counts in any case, so this changes only what the command line prints.
    coverage: bool = False
    trace: PathLike | None = None
    io_log: PathLike | None = None
    report_file: PathLike | None = None
    save: PathLike | None = None
    save_edges: bool = False
    resume: bool = False
    checkpoint_every: float | None = None
    max_time: float | None = None
    max_disk: Size | None = None
    keep: bool = False
    # None prints nothing, not even notes. The command line's default is "auto".
    progress: str | None = None

    def __post_init__(self) -> None:
        for name in ("mode", "algorithm"):
            check_choice(name, getattr(self, name))
        if not callable(self.merge):
            check_choice("merge", self.merge)
        if self.progress is not None:
            check_choice("progress", self.progress)
        if (self.mode, self.algorithm) in IMPOSSIBLE:
            raise InputError(f"--algorithm {self.algorithm} does not work with --mode {self.mode}")
        for name in ("memory", "buffer", "block_size", "max_disk"):
            self.size(name)
        for name in ("checkpoint_every", "max_time"):
            seconds = getattr(self, name)
            if seconds is not None and not (type(seconds) in (int, float) and seconds >= 0):
                raise InputError(f"--{name.replace('_', '-')} must be a number of seconds, not {seconds!r}")
        if self.por and self.plain:
            raise InputError("--plain turns all reductions off, so it does not go with --por")
        for name in self.left_out():
            check_choice("without", name)
        if self.por and "partial-order" in self.left_out():
            raise InputError("--por and --without partial-order contradict each other")
        if self.save_edges and self.save is None:
            raise InputError("--save-edges needs --save")
        if self.workers is not None and (
            type(self.workers) is not int or not 1 <= self.workers <= _MOST_WORKERS
        ):
            raise InputError(
                f"--workers must be a whole number from 1 to {_MOST_WORKERS}, not {self.workers!r}"
            )

    def policy(self) -> Policy:
        return NAMED[self.merge] if isinstance(self.merge, str) else self.merge

    def left_out(self) -> list[str]:
        """The reductions that `without` names."""
        if not isinstance(self.without, str | None):
            raise InputError(f"--without must be names with commas between them, not {self.without!r}")
        return [] if self.without is None else [name.strip() for name in self.without.split(",")]

    def size(self, name: str) -> int | None:
        """The bytes that a size option stands for."""
        value = getattr(self, name)
        try:
            return None if value is None else parse_size(str(value))
        except InputError as error:
            raise InputError(f"--{name.replace('_', '-')}: {error}") from None


def deadline_of(options: Options, started: float) -> float:
    """When a run that started then has used up its `max_time`."""
    return started + (math.inf if options.max_time is None else options.max_time)
