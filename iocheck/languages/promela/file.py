"""A Promela file that has been read, and what is lowered from it, as `languages.interface` describes them."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any

from iocheck.errors import InputError
from iocheck.languages.interface import Extent, Observed, OwnProperty, Request, Warnings
from iocheck.languages.promela import extent, syntax
from iocheck.languages.promela.conditions import PromelaConditions, expander_with, words_in
from iocheck.languages.promela.lower import Lowering
from iocheck.languages.promela.macros import Macro
from iocheck.languages.promela.parser import parse_model
from iocheck.languages.promela.preprocessor import Preprocessor
from iocheck.languages.promela.program import Mentions, Program
from iocheck.languages.promela.wording import PromelaWording
from iocheck.languages.promela.words import Word, scan
from iocheck.ltl.property_file import Definition, Excerpt
from iocheck.text.source import Source, SourceError


class PromelaFile:
    language = "promela"
    finds_deadlocks = True
    takes_any_trace = True
    progress_formula: str | None = "[] <> !np_"

    def __init__(self, source: Source, defines: Mapping[str, str], folders: Sequence[str], room: int) -> None:
        self.source = source
        self.warnings: Warnings = []
        preprocessor = Preprocessor(defines, folders, self.warnings, room)
        self._words = preprocessor.words_of(source)
        self._model = model = parse_model(self._words, room)
        if not any(proctype.active for proctype in model.proctypes):
            raise InputError(f"{source.name} starts no process: it has neither 'init' nor an active proctype")
        self.warnings += model.warnings
        self._macros = preprocessor.expander.macros
        self._programs: dict[Mentions, Program] = {}
        self.tokens = model.tokens
        self.defines = defines
        self.unused_defines: Sequence[str] = preprocessor.unused_defines
        self.notes: Sequence[str] = ()
        included = [
            hashlib.sha256(own.text.encode(errors="replace")).hexdigest()
            for own in preprocessor.included.values()
        ]
        self.inputs: Mapping[str, Any] = {"defines": dict(defines), "included": included}
        self.properties: Sequence[OwnProperty] = claims_of(model, self._macros)
        self.leaves_choice = bool(model.claims)
        self.has_accept_labels = self._program(()).has_mark("accept")

    def _program(self, observed: Sequence[Observed]) -> Program:
        watching = [word for claim in self._model.claims for word in claim.words]
        for text, definitions in observed:
            try:
                watching += words_in(text, expander_with(self._macros, definitions))
            except SourceError:
                # Reading the text will say what is wrong with it.
                continue
        mentions = Mentions.of(self._words, watching)
        hidden = {name for name, own in self._model.names.variables.items() if own.is_hidden}
        mentions = mentions._replace(watched=mentions.watched & hidden)
        if mentions not in self._programs:
            self._programs[mentions] = Program(self._model, mentions)
        return self._programs[mentions]

    def lowered(self, warnings: Warnings, request: Request) -> LoweredPromela:
        program = self._program(request.observed)
        warnings += program.warnings
        seats = program.first_extent if request.extent is None else _seats_of(request.extent)
        return LoweredPromela(program, seats, request, self._macros, warnings)


def _seats_of(data: Any) -> list[extent.Seat]:
    return [extent.Seat(pid, name) for pid, name in data]


class LoweredPromela:
    def __init__(
        self,
        program: Program,
        seats: Sequence[extent.Seat],
        request: Request,
        macros: Mapping[str, Macro],
        warnings: Warnings,
    ) -> None:
        self._lowering = lowering = Lowering(program, seats, request)
        self.system = lowering.system
        self.accepting = lowering.accepting
        self.extent: Extent | None = Extent(list(map(list, seats)), self._extended)
        self.wording = PromelaWording(lowering.world)
        self._program = program
        self._macros = macros
        self._warnings = warnings

    def conditions(self, definitions: Mapping[str, Definition]) -> PromelaConditions:
        values = self._lowering.rules.values_of(None)
        names = self._program.model.names
        return PromelaConditions(names, self._macros, definitions, values, self.wording.name, self._warnings)

    def _extended(self, current: Any, wanted: object) -> Any:
        assert isinstance(wanted, extent.Seat)
        return list(map(list, extent.extended(_seats_of(current), wanted, len(self._program.initial))))


def claims_of(model: syntax.Model, macros: Mapping[str, Macro]) -> list[OwnProperty]:
    """Their texts will be read with these macros."""
    excerpt_of = partial(_excerpt, macros)
    properties = []
    for claim in model.claims:
        if claim.keyword.text == "never":
            # Few models have one, and the others start sooner without the module.
            from iocheck.languages.promela.never import never_claim

            properties.append(OwnProperty(claim.name, automaton=never_claim(claim, model.names, excerpt_of)))
        elif not claim.words:
            raise SourceError(claim.closing, "expected a formula")
        else:
            properties.append(OwnProperty(claim.name, excerpt_of(claim.words)))
    return properties


def _excerpt(macros: Mapping[str, Macro], words: Sequence[Word]) -> Excerpt:
    """The words as they are written, if that gives the same again. Otherwise they get a text of their own."""
    first = words[0]
    if words[-1].source is first.source:
        written = Excerpt(first.source, first.offset, words[-1].end)
        with suppress(SourceError):
            again = expander_with(macros, {}).expand(list(scan(*written))[:-1])
            if [word.text for word in again] == [word.text for word in words]:
                return written
    # Words that touch must stay so, since another language reads `[]` as one.
    text = first.text
    for before, word in pairwise(words):
        touches = before.source is word.source and before.end == word.offset
        text += word.text if touches else f" {word.text}"
    return Excerpt(Source(first.source.name, text, [first.line]), 0, len(text))


def read_claims(source: Source, warnings: Warnings) -> list[OwnProperty]:
    """Of a file that has only claims and macros."""
    model = parse_model(Preprocessor({}, (), warnings).words_of(source))
    if model.proctypes or model.names.variables:
        at = model.proctypes[0].name if model.proctypes else next(iter(model.names.variables.values())).name
        raise SourceError(at, "a file for --ltl may have only claims and macros")
    return claims_of(model, {})
