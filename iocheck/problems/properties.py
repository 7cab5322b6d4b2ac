"""The properties that a model lists, and the choice of one from a list."""

from __future__ import annotations

from collections.abc import Sequence

from iocheck.dve import syntax
from iocheck.errors import InputError, suggestion
from iocheck.ltl.property_file import Excerpt
from iocheck.problems.question import Question
from iocheck.text.source import printable


def own_properties(model: syntax.Model, question: Question) -> list[Question]:
    """That of the `system` line, then the property processes, then the formulas."""
    listed = [question._replace(name=model.property.text)] if model.property else []
    listed += [question._replace(name=own.name.text, watcher=own.name.text) for own in model.watchers]
    for name, quoted in model.formulas:
        text = Excerpt(quoted.source, quoted.offset + 1, quoted.offset + len(quoted.text) - 1)
        listed.append(question._replace(name=name.text, ltl=text))
    return [own._replace(number=number) for number, own in enumerate(listed, 1)]


def picked(listed: Sequence[Question], wanted: int | str, where: str) -> Question:
    key = str(wanted).strip()
    if found := [own for own in listed if key == own.name or key.lstrip("+0") == str(own.number)]:
        return found[0]
    if not listed:
        raise InputError(f"--property picks a property of the model or of --ltl-file, and {where} has none")
    names = [own.name for own in listed if own.name]
    known = f"{len(listed)}, numbered from 1" + (f": {', '.join(names)}"[:300] if names else "")
    raise InputError(f"there is no property {printable(key)}: {where} has {known}{suggestion(key, names)}")
