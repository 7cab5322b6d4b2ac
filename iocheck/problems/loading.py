"""From a file and the options that say what to check, to a `Subject`."""

from __future__ import annotations

import builtins
import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from iocheck.core.work import without_cycle_collection
from iocheck.errors import InputError
from iocheck.export.formats import format_of
from iocheck.languages.choice import Parameters, read_model
from iocheck.languages.interface import Observed, Warnings
from iocheck.ltl.property_file import Excerpt, PropertyFile, parse_property_file
from iocheck.ltl.tools import DIVINE_2, LTSMIN, SPIN
from iocheck.native import heap
from iocheck.options import PathLike, Size, as_text, check_choice, is_python
from iocheck.problems.claim_files import claims_in
from iocheck.problems.memory_needs import least_memory, memory_for_unread, tokens_within
from iocheck.problems.properties import asked_of, picked
from iocheck.problems.question import Question
from iocheck.problems.subject import Subject
from iocheck.problems.system_problem import SystemProblem
from iocheck.problems.system_subject import SystemSubject
from iocheck.text import limits
from iocheck.text.cursor import TooLongToRead
from iocheck.text.sizes import parse_size, size_option
from iocheck.text.source import Source, SourceError, names_file, printable, read_source

if TYPE_CHECKING:
    from iocheck.spaces.space import Space

# A model's file, its text, or a space.
Given: TypeAlias = "PathLike | Source | Space"
_LIKE_A_FILE = re.compile(r"[\w./~-]*(/[\w.-]+|\.(ltl|inv|txt))")


class Reading(NamedTuple):
    """The keywords of `iocheck.load`."""

    ltl: PathLike | Sequence[PathLike] | None = None
    ltl_file: PathLike | Sequence[PathLike] | None = None
    property: int | str | Sequence[int | str] | None = None
    invariant: PathLike | Sequence[PathLike] | None = None
    deadlock: bool = False
    overflow: str = "wrap"
    defines: Mapping[str, int | str | Sequence[int] | None] | None = None
    memory: Size | None = None
    language: str | None = None
    include: PathLike | Sequence[PathLike] | None = None
    safety: bool = False
    no_deadlock: bool = False
    non_progress: bool = False

    def refuse_conflicts(self) -> None:
        has_formula = self.ltl is not None or self.ltl_file is not None
        of_system = "--safety is" if self.safety else "--invariant and --deadlock are"
        if self.invariant is not None or self.deadlock or self.safety:
            if has_formula:
                raise InputError(f"{of_system} about the system alone; check a formula in a run of its own")
            if self.property is not None:
                raise InputError(f"{of_system} about the system alone, so --property does not apply")
        if self.deadlock and self.no_deadlock:
            raise InputError("--deadlock and --no-deadlock contradict each other")
        if self.non_progress and self._replace(non_progress=False).asks_something:
            raise InputError("--non-progress looks for nothing else; check the rest in a run of its own")

    @builtins.property
    def asks_something(self) -> bool:
        texts = (self.ltl, self.ltl_file, self.property, self.invariant)
        return self.deadlock or self.safety or self.non_progress or any(own is not None for own in texts)

    @builtins.property
    def names_property(self) -> bool:
        return self.non_progress or any(own is not None for own in (self.ltl, self.ltl_file, self.property))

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

    @without_cycle_collection()
    def __init__(self, model: Given, reading: Reading, remembered: Mapping[str, str] | None = None) -> None:
        """`remembered` are further defines, which count only where the model has a use for them."""
        self._reading = reading
        check_choice("overflow", reading.overflow)
        if reading.language is not None:
            check_choice("language", reading.language)
        reading.refuse_conflicts()
        # A graph or a space, which brings its own question.
        self.whole: Subject | None = None
        if not isinstance(model, str | os.PathLike | Source):
            self._path = model.name
            self.whole = self._space(model, {})
            return
        self._path = model.name if isinstance(model, Source) else os.fspath(model)
        if reading.language is None and format_of(self._path) in ("zarr", "hdf5"):
            self.whole = self._graph()
            return
        values = {
            name: None if value is None else as_text(value) for name, value in (reading.defines or {}).items()
        }
        if is_python(self._path, reading.language):
            self.whole = self._space(
                model if isinstance(model, Source) else read_source(self._path, "Python file"),
                {**(remembered or {}), **values},
            )
            return
        folders = tuple(map(os.fspath, reading.values("include") if reading.include else ()))
        # A cap too small for any model is refused later, when the least for this one is known.
        memory = reading.memory
        self._cap = None if memory is None else max(parse_size(str(memory)), least_memory(0, 0))
        room = tokens_within(self._cap) if self._cap else limits.TOKENS
        try:
            self._model = read_model(
                model if isinstance(model, Source) else self._path,
                Parameters(values, remembered or {}, folders, reading.language),
                room,
            )
        except TooLongToRead as long:
            raise _too_small(memory, memory_for_unread(long.tokens)) from None
        self._question = Question(
            reading.overflow,
            self._model.defines,
            reading.deadlock,
            alone=reading.safety,
            no_deadlock=reading.no_deadlock,
            folders=folders,
        )

    def _graph(self) -> Subject:
        reading = self._reading
        if reading.defines or reading.include or reading._replace(deadlock=False).asks_something:
            options = "--ltl, --ltl-file, --property, --invariant and -D do not apply, nor Promela's options"
            raise InputError(f"{self._path} is a graph, so {options}")
        from iocheck.problems.graph_file import GraphFile

        return GraphFile(self._path, reading.deadlock)

    def _space(self, given: Source | Space, defines: Mapping[str, str | None]) -> Subject:
        from iocheck.problems.space_subject import SpaceSubject
        from iocheck.spaces.python_file import space_in

        reading = self._reading
        if reading.include or reading._replace(deadlock=False).asks_something:
            raise InputError(
                f"{self._path} is a space in Python, so --ltl, --ltl-file, --property and --invariant do not apply, "
                "nor Promela's options; give the space the function 'invariant' or 'accepting'"
            )
        if isinstance(given, Source):
            before = heap.resident()
            space = space_in(given, defines)
            held = max(0, heap.resident() - before)
            return SpaceSubject(space, reading.deadlock, given.name, given.text, defines, held)
        if reading.defines:
            raise InputError("'defines' are for a file, and this space is made already")
        return SpaceSubject(given, reading.deadlock)

    @property
    def leaves_choice(self) -> bool:
        """Whether the model lists properties, of which `run` takes all and `explore` at most one."""
        return not (self.whole or self._reading.asks_something) and self._model.leaves_choice

    @property
    def explores_less(self) -> bool:
        """Whether `explore` may take another subject than `run`."""
        if self.whole or self._reading.asks_something:
            return False
        return self._model.leaves_choice or self._model.has_accept_labels

    def subjects(self, checks: bool = True) -> list[Subject]:
        """One for each invariant, formula or property, in the order given. `checks` is False for `explore`."""
        if self.whole:
            return [self.whole]
        subjects = list(map(SystemSubject, self.problems(checks)))
        return subjects[0].apart() if checks and self._reading.invariant is not None else list(subjects)

    def subject(self, checks: bool = True) -> Subject:
        """Several invariants make one."""
        return self.whole or SystemSubject(self.problem(checks))

    @without_cycle_collection()
    def problems(self, checks: bool = True) -> list[SystemProblem]:
        """One for each formula or property, or one for all invariants. A graph or a space is refused."""
        reading = self._reading
        if self.whole:
            kind = "a graph" if self.whole.language == "graph" else "a space in Python"
            raise InputError(f"{self._path} is {kind}, which has no processes or variables")
        if reading.invariant is not None:
            return [self._with_invariants()]
        if reading.ltl is not None:
            return self._built(self._of_formulas())
        if reading.ltl_file is not None:
            return self._built(self._picked([self._listed_in(file) for file in self._property_files()]))
        if reading.non_progress:
            return self._built([self._non_progress()])
        listed = asked_of(self._model.properties, self._question)
        if reading.property is not None or (checks and self.leaves_choice):
            return self._built(self._picked([listed]))
        has_default = self.leaves_choice and self._model.properties[0].is_default
        if not checks and self._model.has_accept_labels:
            return self._built([self._question._replace(alone=True)])
        return self._built([listed[0] if has_default else self._question])

    def _non_progress(self) -> Question:
        formula = self._model.progress_formula
        if formula is None:
            raise InputError(
                f"--non-progress is about Promela's 'progress' labels, and {self._path} is no Promela"
            )
        return self._question._replace(ltl=Excerpt.of("--non-progress", formula), non_progress=True)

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

    def _file_for(self, option: str, value: PathLike, reads: Callable[[Excerpt], object]) -> Source | None:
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
        return read_source(os.fspath(value), f"file for --{option}")

    def _with_invariants(self) -> SystemProblem:
        def reads(text: Excerpt) -> SystemProblem:
            return SystemProblem(self._model, self._question._replace(invariants=(Observed(text, {}),)))

        question = self._question
        for value in self._reading.values("invariant"):
            if source := self._file_for("invariant", value, reads):
                file = parse_property_file(source)
                own = Observed(file.formula()[0], file.definitions)
                question = _with_file(question, file, formulas_are_unused=True)
            else:
                own = Observed(Excerpt.of("--invariant", value), {})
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
            source = self._file_for("ltl", value, reads)
            warnings: Warnings = []
            if source is None:
                lists.append([question._replace(ltl=Excerpt.of("--ltl", value))])
            elif claims := claims_in(source, warnings):
                note = (
                    f"note: the model's own properties are replaced by those of {printable(source.name)}",
                )
                own_question = question._replace(
                    origin=SPIN,
                    warnings=(*question.warnings, *warnings),
                    notes=question.notes + (note if self._model.properties else ()),
                )
                lists.append(asked_of(claims, own_question))
            elif (own := parse_property_file(source)).formulas:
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
