"""The names that a formula can use. Without spaces, only they tell `GFork.free` or `aUb` apart."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from iocheck.dve import syntax
from iocheck.dve.scope import Scope
from iocheck.ltl.property_file import Definition

DEAD = "dead"
_NUMERIC = re.compile(r"[-+*/%()0-9\s]*")


class Members(NamedTuple):
    states: Collection[str] = ()
    variables: Collection[str] = ()
    is_template: bool = False


class Vocabulary(NamedTuple):
    """A template stands in `processes` for its instances."""

    processes: Mapping[str, Members] = {}
    variables: Collection[str] = ()
    macros: Mapping[str, syntax.Macro] = {}
    definitions: Mapping[str, Definition] = {}

    @classmethod
    def of(
        cls, scope: Scope, macros: Mapping[str, syntax.Macro], definitions: Mapping[str, Definition]
    ) -> Vocabulary:
        processes = {
            name.partition("(")[0]: Members(scope.states[name], scope.locals[name], "(" in name)
            for name in scope.processes
        }
        return cls(processes, scope.globals, macros, definitions)

    def has(self, name: str) -> bool:
        return any(name in names for names in self) or name in (DEAD, "true", "false")

    def is_number(self, word: str) -> bool:
        definition = self.definitions.get(word)
        return bool(_NUMERIC.fullmatch(definition.body.text if definition else word))

    def takes_arguments(self, name: str) -> bool:
        definition, process = self.definitions.get(name), self.processes.get(name)
        return bool(
            name in self.macros or (definition and definition.parameters) or (process and process.is_template)
        )
