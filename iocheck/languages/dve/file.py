"""A parsed DVE file, and what is lowered from it, as `languages.interface` describes them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from iocheck.core.expressions import Expression
from iocheck.errors import InputError
from iocheck.languages.dve import syntax
from iocheck.languages.dve.conditions import DveConditions
from iocheck.languages.dve.lower import lower
from iocheck.languages.dve.model import Model
from iocheck.languages.dve.resolve import resolve
from iocheck.languages.dve.scope import Scope
from iocheck.languages.dve.wording import DveWording
from iocheck.languages.interface import Extent, OwnProperty, Request, Warnings
from iocheck.ltl.property_file import Definition, Excerpt
from iocheck.text.source import Source, printable


class DveFile:
    language = "dve"
    finds_deadlocks = False
    takes_any_trace = False
    has_accept_labels = False
    progress_formula: str | None = None
    # The reader refuses them.
    unused_defines: Sequence[str] = ()

    def __init__(
        self,
        source: Source,
        written: syntax.Model,
        warnings: Warnings,
        notes: Sequence[str],
        defines: Mapping[str, str],
    ) -> None:
        self.defines = defines
        self.source = source
        self.warnings = warnings
        self.notes = notes
        self.tokens = written.tokens
        self.inputs: Mapping[str, Any] = written.inputs
        self.properties: Sequence[OwnProperty] = _properties(written)
        self.leaves_choice = bool(written.watchers or written.formulas)
        self._written = written

    def lowered(self, warnings: Warnings, request: Request) -> LoweredDve:
        written = self._written
        if request.automaton is not None:
            written = _with_property_process(written, request.automaton)
        model, scope = resolve(
            written,
            warnings,
            overflow_is_error=request.overflow_is_error,
            with_property=request.with_automaton,
        )
        return LoweredDve(model, scope, written.macros)


def _properties(written: syntax.Model) -> list[OwnProperty]:
    """That of the `system` line, then the property processes, then the formulas."""
    listed = [OwnProperty(written.property.text, is_default=True)] if written.property else []
    listed += [OwnProperty(process.name.text) for process in written.watchers]
    for name, quoted in written.formulas:
        text = Excerpt(quoted.source, quoted.offset + 1, quoted.offset + len(quoted.text) - 1)
        listed.append(OwnProperty(name.text, text))
    return listed


def _with_property_process(written: syntax.Model, name: str) -> syntax.Model:
    """As if the `system` line named it."""
    chosen = next((own for own in written.watchers if own.name.text == name), None)
    if chosen is None:
        raise InputError(f"the model has no property process '{printable(name)}'")
    default = written.property.text if written.property else None
    others = [own for own in written.processes if own.name.text != default]
    return replace(written, processes=[*others, chosen], property=chosen.name)


class LoweredDve:
    accepting: Expression | None = None
    extent: Extent | None = None

    def __init__(self, model: Model, scope: Scope, macros: Mapping[str, syntax.Macro]) -> None:
        self.model = model
        self.system, self.origins = lower(model)
        self.wording = DveWording(model, self.origins)
        self._scope = scope
        self._macros = macros

    def conditions(self, definitions: Mapping[str, Definition]) -> DveConditions:
        return DveConditions(self.system, self._scope, self._macros, definitions)
