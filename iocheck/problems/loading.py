"""From a file and the options that say what to check, to a `Subject`."""

from __future__ import annotations

import gc
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from iocheck.dve.lexer import TooLongToRead
from iocheck.dve.reading import read_model
from iocheck.errors import InputError
from iocheck.export.formats import format_of
from iocheck.ltl.property_file import Excerpt, formula_of, parse_property_file
from iocheck.ltl.readings import DIVINE_2, LTSMIN, SPIN
from iocheck.options import PathLike, Size, as_text, check_choice
from iocheck.problems.dve_model import DveModel, Question
from iocheck.problems.graph_file import GraphFile
from iocheck.problems.memory_needs import least_memory, memory_for_unread, tokens_within
from iocheck.problems.properties import own_properties, picked
from iocheck.problems.subject import Subject
from iocheck.sizes import parse_size, size_option
from iocheck.text import limits
from iocheck.text.source import Source, SourceError, names_file, read_source

_LIKE_A_FILE = re.compile(r"[\w./~-]*(/[\w.-]+|\.(ltl|inv|txt))")


@contextmanager
def _without_cycle_collection() -> Iterator[None]:
    """Reading makes many objects and no garbage, so the collector would only scan them again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class Reading(NamedTuple):
    """The keywords of `iocheck.load`."""

    ltl: PathLike | None = None
    ltl_file: PathLike | None = None
    property: int | str | None = None
    invariant: PathLike | None = None
    deadlock: bool = False
    overflow: str = "wrap"
    defines: Mapping[str, int | str | Sequence[int]] | None = None
    memory: Size | None = None


class Loader:
    """It reads the files once."""

    @_without_cycle_collection()
    def __init__(self, path: PathLike, reading: Reading, remembered: Mapping[str, str] | None = None) -> None:
        """`remembered` are further defines, which count only where the model has a use for them."""
        ltl, ltl_file, property, invariant, deadlock, overflow, defines, memory = self._reading = reading
        self._path = os.fspath(path)
        check_choice("overflow", overflow)
        if (invariant is not None or deadlock) and (ltl is not None or ltl_file is not None):
            raise InputError(
                "--invariant and --deadlock are about the system alone; check a formula in a run of its own"
            )
        if property is not None and (invariant is not None or deadlock):
            raise InputError(
                "--invariant and --deadlock are about the system alone, so --property does not apply"
            )
        self._is_graph = format_of(path) in ("zarr", "hdf5")
        if self._is_graph:
            if defines or any(option is not None for option in (ltl, ltl_file, property, invariant)):
                raise InputError(
                    f"{self._path} is a graph, so --ltl, --ltl-file, --property, --invariant and -D do not apply"
                )
            return
        values = {name: as_text(value) for name, value in (defines or {}).items()}
        # A cap too small for any model is refused later, when the least for this one is known.
        self._cap = None if memory is None else max(parse_size(str(memory)), least_memory(0, 0))
        room = tokens_within(self._cap) if self._cap else limits.TOKENS
        try:
            self._model = read_model(self._path, values, room, remembered)
        except TooLongToRead as long:
            raise _too_small(memory, memory_for_unread(long.tokens)) from None
        self._question = Question(overflow, {**(remembered or {}), **values}, deadlock)

    @property
    def leaves_choice(self) -> bool:
        """Whether the model lists properties, of which `run` takes all and `explore` at most one."""
        own = self._reading
        is_asked = own.deadlock or any(
            o is not None for o in (own.ltl, own.ltl_file, own.property, own.invariant)
        )
        return not (self._is_graph or is_asked) and bool(
            self._model.syntax.watchers or self._model.syntax.formulas
        )

    @_without_cycle_collection()
    def subjects(self, checks: bool = True) -> list[Subject]:
        """One, or one for each property of a list if `property` picks none. `checks` is False for `explore`."""
        reading = self._reading
        if self._is_graph:
            return [GraphFile(self._path, reading.deadlock)]
        question = self._question
        if reading.ltl_file is not None:
            source = read_source(os.fspath(reading.ltl_file), "property file")
            if reading.ltl is None:
                return self._of_property_file(source, question)
            question = question._replace(propositions=parse_property_file(source).definitions)
        if reading.ltl is not None:
            return self._of_text_or_file("ltl", reading.ltl, question)
        if reading.invariant is not None:
            return self._of_text_or_file("invariant", reading.invariant, question)
        if reading.property is not None or (checks and self.leaves_choice):
            return self._picked(own_properties(self._model.syntax, question), self._model.source.name)
        listed = own_properties(self._model.syntax, question) if self.leaves_choice else []
        return [DveModel(self._model, listed[0] if listed and self._model.syntax.property else question)]

    def subject(self, checks: bool = True) -> Subject:
        subject, *others = self.subjects(checks)
        if others:
            raise several_properties(
                self._reading.ltl_file or self._reading.ltl or subject.name, 1 + len(others)
            )
        return subject

    def _of_text_or_file(self, option: str, value: PathLike, question: Question) -> list[Subject]:
        def asking(text: Excerpt, question: Question) -> list[Subject]:
            asked = question._replace(ltl=text) if option == "ltl" else question._replace(invariant=text)
            subjects: list[Subject] = [DveModel(self._model, asked)]
            if self._reading.property is not None:
                raise InputError("--property picks from a list of properties, and --ltl gives just one")
            return subjects

        if isinstance(value, str):
            try:
                return asking(Excerpt.of(f"--{option}", value), question)
            except SourceError as error:
                if not names_file(value):
                    if _LIKE_A_FILE.fullmatch(value):
                        error.args = (f"{error}\nnote: there is no file of that name either",)
                    raise
        source = read_source(os.fspath(value), f"file for --{option}")
        file = parse_property_file(source)
        if file.formulas and option == "ltl":
            return self._of_property_file(source, question)
        (text, is_block), definitions = formula_of(source), {**question.propositions, **file.definitions}
        return asking(text, question._replace(propositions=definitions, origin=SPIN if is_block else LTSMIN))

    def _of_property_file(self, source: Source, question: Question) -> list[Subject]:
        file = parse_property_file(source)
        if not file.formulas:
            raise InputError(
                f"{source.name} has no '#property' line; a file that is just a formula goes after --ltl"
            )
        question = question._replace(propositions=file.definitions, origin=DIVINE_2)
        return self._picked(
            [question._replace(ltl=f, number=n) for n, f in enumerate(file.formulas, 1)], source.name
        )

    def _picked(self, listed: list[Question], where: str) -> list[Subject]:
        wanted = self._reading.property
        chosen = listed if wanted is None else [picked(listed, wanted, where)]
        problems = (DveModel(self._model, own._replace(siblings=len(chosen) - 1)) for own in chosen)
        first = next(problems)
        if self._cap and self._model.syntax.tokens * (1 + len(chosen)) // 2 > tokens_within(self._cap):
            raise _too_small(self._reading.memory, least_memory(*first.memory()) * 9 // 8)
        return [first, *problems]


def as_dve(subject: Subject) -> DveModel:
    if not isinstance(subject, DveModel):
        raise InputError(f"{subject.name} is a graph, which has no processes or variables")
    return subject


def several_properties(where: PathLike, count: int) -> InputError:
    return InputError(f"{os.fspath(where)} has {count} properties; pick one with --property")


def _too_small(memory: Size | None, enough: int) -> InputError:
    return InputError(
        f"a memory cap of {memory} is too small even to read this model; try --memory {size_option(enough)}"
    )
