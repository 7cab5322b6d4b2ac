"""What is asked of a model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from iocheck.languages.interface import Observed
from iocheck.ltl.buchi import Buchi
from iocheck.ltl.given import GivenAutomaton
from iocheck.ltl.property_file import Definition, Excerpt, definitions_from
from iocheck.options import check_choice
from iocheck.text.source import Token


class Question(NamedTuple):
    """With `alone`, the model's own properties are left out. `automaton` is what `ltl` was once translated to."""

    overflow: str
    defines: Mapping[str, str]
    deadlock: bool = False
    invariants: tuple[Observed, ...] = ()
    ltl: Excerpt | None = None
    propositions: Mapping[str, Definition] = {}
    number: int | None = None
    automaton: Buchi | None = None
    alone: bool = False
    fair: bool = False
    # The other properties of the same model that are in memory meanwhile.
    siblings: int = 0
    # A property process other than that of the `system` line.
    watcher: str | None = None
    # The name of a property that the model lists.
    name: str | None = None
    # The tool whose kind of file the formula comes from.
    origin: str | None = None
    # From reading the files of the formula or the invariants.
    warnings: tuple[tuple[Token, str], ...] = ()
    notes: tuple[str, ...] = ()
    given: GivenAutomaton | None = None
    no_deadlock: bool = False
    non_progress: bool = False
    # For the system alone: whether it is to be that of a check with a claim, which Promela counts as a process.
    beside_claim: bool = False
    # The folders of `-I`, and the data of the system's `Extent` if it has grown.
    folders: tuple[str, ...] = ()
    extent: Any = None
    # For a trace: the number of the cover or recovery that it is about.
    unmet: int | None = None

    @property
    def has_claim(self) -> bool:
        return bool(self.ltl or self.given)


def question_of(settings: Mapping[str, Any]) -> Question:
    """From the settings that a trace or a saved state space records."""

    def definitions(own: Mapping[str, Any]) -> dict[str, Definition]:
        return definitions_from(own.get("propositions", {}))

    check_choice("overflow", overflow := settings.get("overflow", "wrap"))
    invariants = tuple(
        Observed(Excerpt.of("--invariant", own["invariant"]), definitions(own))
        for own in settings.get("invariants", [settings])
        if own.get("invariant")
    )
    return Question(
        overflow,
        settings["defines"],
        bool(settings.get("deadlock")),
        invariants,
        Excerpt.of("--ltl", settings["ltl"]) if settings.get("ltl") else None,
        definitions(settings),
        automaton=Buchi.from_json(settings["automaton"]) if "ltl" in settings else None,
        alone=bool(settings.get("alone")),
        watcher=settings.get("property_process"),
        name=settings.get("name"),
        given=GivenAutomaton.from_json(settings["claim"]) if "claim" in settings else None,
        no_deadlock=bool(settings.get("no_deadlock")),
        non_progress=bool(settings.get("non_progress")),
        beside_claim=bool(settings.get("beside_claim")),
        folders=tuple(settings.get("include", ())),
        unmet=settings.get("unmet"),
    )
