"""From a file and the options that say what to check, to a `Subject`."""

from __future__ import annotations

import gc
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from iocheck.errors import InputError
from iocheck.export.formats import format_of
from iocheck.languages.choice import read_model
from iocheck.ltl.property_file import Excerpt, PropertyFile, parse_property_file
from iocheck.ltl.tools import DIVINE_2, LTSMIN, SPIN
from iocheck.options import PathLike, Size, as_text, check_choice
from iocheck.problems.memory_needs import least_memory, memory_for_unread, tokens_within
from iocheck.problems.properties import own_properties, picked
from iocheck.problems.question import InvariantText, Question
from iocheck.problems.subject import Subject
from iocheck.problems.system_problem import SystemProblem
from iocheck.problems.system_subject import SystemSubject
from iocheck.text import limits
from iocheck.text.cursor import TooLongToRead
from iocheck.text.sizes import parse_size, size_option
from iocheck.text.source import SourceError, names_file, printable, read_source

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

    ltl: PathLike | Sequence[PathLike] | None = None
    ltl_file: PathLike | Sequence[PathLike] | None = None
    property: int | str | Sequence[int | str] | None = None
    invariant: PathLike | Sequence[PathLike] | None = None
    deadlock: bool = False
    overflow: str = "wrap"
    defines: Mapping[str, int | str | Sequence[int]] | None = None
    memory: Size | None = None

    def values(self, name: str) -> list[Any]:
        """Those of an option that may be repeated."""
        value = getattr(self, name)
        if not isinstance(value, list | tuple):
            return [] if value is None else [value]
        if not value:
            raise InputError(f"--{name.replace('_', '-')} is an empty list, so nothing would be checked")
        return list(value)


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
        return not (self._is_graph or is_asked) and self._model.leaves_choice

    def subjects(self, checks: bool = True) -> list[Subject]:
        """One for each invariant, formula or property, in the order given. `checks` is False for `explore`."""
        if self._is_graph:
            from iocheck.problems.graph_file import GraphFile

            return [GraphFile(self._path, self._reading.deadlock)]
        subjects = list(map(SystemSubject, self.problems(checks)))
        return subjects[0].apart() if checks and self._reading.invariant is not None else list(subjects)

    def subject(self, checks: bool = True) -> Subject:
        """Several invariants make one."""
        return self.subjects()[0] if self._is_graph else SystemSubject(self.problem(checks))

    @_without_cycle_collection()
    def problems(self, checks: bool = True) -> list[SystemProblem]:
        """One for each formula or property, or one for all invariants. A graph is refused."""
        reading = self._reading
        if self._is_graph:
            raise InputError(f"{self._path} is a graph, which has no processes or variables")
        if reading.invariant is not None:
            return [self._with_invariants()]
        if reading.ltl is not None:
            return self._built(self._of_formulas())
        if reading.ltl_file is not None:
            return self._built(self._picked([self._listed_in(file) for file in self._property_files()]))
        listed = own_properties(self._model, self._question)
        if reading.property is not None or (checks and self.leaves_choice):
            return self._built(self._picked([listed]))
        has_default = self.leaves_choice and self._model.properties[0].is_default
        return self._built([listed[0] if has_default else self._question])

    def problem(self, checks: bool = True) -> SystemProblem:
        reading = self._reading
        problem, *others = self.problems(checks)
        if not others:
            return problem
        for name in ("ltl", "ltl_file", "property"):
            if len(reading.values(name)) > 1:
                raise InputError(
                    f"--{name.replace('_', '-')} is given more than once, but only one can be used here"
                )
        lists = reading.values("ltl") or reading.values("ltl_file") or [problem.name]
        raise several_properties(lists[0], 1 + len(others))

    def _property_files(self) -> list[PropertyFile]:
        paths = self._reading.values("ltl_file")
        return [parse_property_file(read_source(os.fspath(path), "property file")) for path in paths]

    def _file_for(
        self, option: str, value: PathLike, reads: Callable[[Excerpt], object]
    ) -> PropertyFile | None:
        """None if the value is itself the formula or invariant. A file's name counts only where it is none."""
        if isinstance(value, str):
            if not (names_file(value) or _LIKE_A_FILE.fullmatch(value)):
                return None
            try:
                reads(Excerpt.of(f"--{option}", value))
                return None
            except SourceError as error:
                if not names_file(value):
                    error.args = (f"{error}\nnote: there is no file of that name either",)
                    raise
        return parse_property_file(read_source(os.fspath(value), f"file for --{option}"))

    def _with_invariants(self) -> SystemProblem:
        def reads(text: Excerpt) -> SystemProblem:
            return SystemProblem(self._model, self._question._replace(invariants=(InvariantText(text, {}),)))

        question = self._question
        for value in self._reading.values("invariant"):
            if file := self._file_for("invariant", value, reads):
                own = InvariantText(file.formula()[0], file.definitions)
                question = _with_file(question, file, formulas_are_unused=True)
            else:
                own = InvariantText(Excerpt.of("--invariant", value), {})
            question = question._replace(invariants=(*question.invariants, own))
        return SystemProblem(self._model, question)

    def _of_formulas(self) -> list[Question]:
        question = self._question
        files = self._property_files()
        for number, file in enumerate(files):
            for other in files[:number]:
                file.refuse_clashes(other)
            question = _with_file(question, file, formulas_are_unused=True)

        def reads(text: Excerpt) -> SystemProblem:
            return SystemProblem(self._model, question._replace(ltl=text))

        lists = []
        for value in self._reading.values("ltl"):
            own = self._file_for("ltl", value, reads)
            if own is None:
                lists.append([question._replace(ltl=Excerpt.of("--ltl", value))])
            elif own.formulas:
                lists.append(self._listed_in(own))
            else:
                text, is_block = own.formula()
                lists.append(
                    [_with_file(question, own)._replace(ltl=text, origin=SPIN if is_block else LTSMIN)]
                )
        if self._reading.property is not None and len(lists) == 1 and lists[0][0].number is None:
            raise InputError("--property picks from a list of properties, and --ltl gives just one")
        return self._picked(lists)

    def _listed_in(self, file: PropertyFile) -> list[Question]:
        if not file.formulas:
            raise InputError(
                f"{file.rest.name} has no '#property' line; a file that is just a formula goes after --ltl"
            )
        question = _with_file(self._question, file)._replace(origin=DIVINE_2)
        return [question._replace(ltl=formula, number=n) for n, formula in enumerate(file.formulas, 1)]

    def _picked(self, lists: list[list[Question]]) -> list[Question]:
        wanted = self._reading.values("property")
        if not wanted:
            return [question for listed in lists for question in listed]
        if len(lists) > 1:
            raise InputError("--property picks from one list of properties, and several are given")
        (listed,) = lists
        where = listed[0].ltl.source.name if listed and listed[0].ltl else self._model.source.name
        return [picked(listed, own, where) for own in wanted]

    def _built(self, questions: list[Question]) -> list[SystemProblem]:
        problems = (
            SystemProblem(self._model, own._replace(siblings=len(questions) - 1)) for own in questions
        )
        first = next(problems)
        if self._cap and self._model.tokens * (1 + len(questions)) // 2 > tokens_within(self._cap):
            raise _too_small(self._reading.memory, least_memory(*SystemSubject(first).memory()) * 9 // 8)
        return [first, *problems]


def _with_file(question: Question, file: PropertyFile, formulas_are_unused: bool = False) -> Question:
    """With the file's definitions and warnings."""
    notes = question.notes
    if formulas_are_unused and file.formulas:
        notes += (
            printable(
                f"note: only the definitions of {file.rest.name} are used; its properties are not checked"
            ),
        )
    return question._replace(
        propositions={**question.propositions, **file.definitions},
        warnings=(*question.warnings, *file.warnings),
        notes=notes,
    )


def several_properties(where: PathLike, count: int) -> InputError:
    return InputError(f"{os.fspath(where)} has {count} properties; pick one with --property")


def _too_small(memory: Size | None, enough: int) -> InputError:
    return InputError(
        f"a memory cap of {memory} is too small even to read this model; try --memory {size_option(enough)}"
    )
