"""The properties that a file lists, and the choice of one from a list."""

from __future__ import annotations

from collections.abc import Sequence

from iocheck.errors import InputError, suggestion
from iocheck.languages.interface import OwnProperty
from iocheck.problems.question import Question
from iocheck.text.source import printable


def asked_of(properties: Sequence[OwnProperty], question: Question) -> list[Question]:
    return [
        question._replace(
            number=number,
            name=own.name,
            ltl=own.formula,
            given=own.automaton,
            watcher=None if own.formula or own.automaton or own.is_default else own.name,
        )
        for number, own in enumerate(properties, 1)
    ]


def picked(listed: Sequence[Question], wanted: int | str, where: str) -> Question:
    key = str(wanted).strip()
    if found := [own for own in listed if key == own.name or key.lstrip("+0") == str(own.number)]:
        return found[0]
    if not listed:
        raise InputError(f"--property picks a property of the model or of --ltl-file, and {where} has none")
    names = [own.name for own in listed if own.name]
    known = f"{len(listed)}, numbered from 1" + (f": {', '.join(names)}"[:300] if names else "")
    raise InputError(f"there is no property {printable(key)}: {where} has {known}{suggestion(key, names)}")
