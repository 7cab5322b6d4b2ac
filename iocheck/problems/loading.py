"""From a file and the options that say what to check, to a `Subject`."""

from __future__ import annotations

import gc
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from iocheck.dve.lexer import TooLongToRead
from iocheck.dve.parametric.parameters import as_text
from iocheck.dve.reading import read_model
from iocheck.errors import InputError
from iocheck.export.formats import format_of
from iocheck.ltl.property_file import Excerpt, PropertyFile, parse_property_file
from iocheck.options import PathLike, Size, check_choice
from iocheck.problems.dve_model import DveModel, Question
from iocheck.problems.graph_file import GraphFile
from iocheck.problems.memory_needs import least_memory, memory_for_unread, tokens_within
from iocheck.problems.subject import Subject
from iocheck.sizes import parse_size, size_option
from iocheck.text import limits
from iocheck.text.source import read_source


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

    ltl: str | None = None
    ltl_file: PathLike | None = None
    property: int | None = None
    invariant: str | None = None
    deadlock: bool = False
    overflow: str = "wrap"
    defines: Mapping[str, int | str] | None = None
    memory: Size | None = None


@_without_cycle_collection()
def read_subjects(path: PathLike, reading: Reading) -> list[Subject]:
    """One, or one for each formula of `ltl_file` if `property` picks none."""
    ltl, ltl_file, property, invariant, deadlock, overflow, defines, memory = reading
    check_choice("overflow", overflow)
    if (invariant is not None or deadlock) and (ltl is not None or ltl_file is not None):
        raise InputError(
            "--invariant and --deadlock are about the system alone; check a formula in a run of its own"
        )
    if property is not None and (ltl_file is None or ltl is not None):
        raise InputError("--property picks a formula of --ltl-file, so it needs that option and not --ltl")
    if format_of(path) in ("zarr", "hdf5"):
        if defines or any(option is not None for option in (ltl, ltl_file, invariant)):
            raise InputError(
                f"{os.fspath(path)} is a graph, so --ltl, --ltl-file, --invariant and -D do not apply"
            )
        return [GraphFile(os.fspath(path), deadlock)]
    values = {name: as_text(value) for name, value in (defines or {}).items()}
    # A cap too small for any model is refused later, when the least for this one is known.
    cap = None if memory is None else max(parse_size(str(memory)), least_memory(0, 0))
    try:
        model = read_model(os.fspath(path), values, tokens_within(cap) if cap else limits.TOKENS)
    except TooLongToRead as long:
        raise _too_small(memory, memory_for_unread(long.tokens)) from None
    question = Question(
        overflow, values, deadlock, None if invariant is None else Excerpt.of("--invariant", invariant)
    )
    file = PropertyFile({}, [])
    if ltl_file is not None:
        file = parse_property_file(read_source(os.fspath(ltl_file), "property file"))
    question = question._replace(propositions=file.definitions)
    if ltl is not None or ltl_file is None:
        return [DveModel(model, question._replace(ltl=None if ltl is None else Excerpt.of("--ltl", ltl)))]
    numbers = range(1, len(file.formulas) + 1)
    if not numbers:
        raise InputError(f"{os.fspath(ltl_file)} has no '#property' line")
    if property is not None and property not in numbers:
        raise InputError(
            f"there is no property {property}: {os.fspath(ltl_file)} has {len(numbers)}, numbered from 1"
        )
    chosen = numbers if property is None else [property]
    question = question._replace(siblings=len(chosen) - 1)
    problems = (DveModel(model, question._replace(ltl=file.formulas[n - 1], number=n)) for n in chosen)
    first = next(problems)
    if cap and model.syntax.tokens * (1 + len(chosen)) // 2 > tokens_within(cap):
        raise _too_small(memory, least_memory(*first.memory()) * 9 // 8)
    return [first, *problems]


def read_subject(path: PathLike, reading: Reading) -> Subject:
    subject, *others = read_subjects(path, reading)
    if others:
        raise InputError(f"{reading.ltl_file} has {1 + len(others)} properties; pick one with --property")
    return subject


def _too_small(memory: Size | None, enough: int) -> InputError:
    return InputError(
        f"a memory cap of {memory} is too small even to read this model; try --memory {size_option(enough)}"
    )
