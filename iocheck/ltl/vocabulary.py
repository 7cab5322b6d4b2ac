"""The names that a formula can use. Without spaces, only they tell `GFork.free` or `aUb` apart."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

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
    macros: Collection[str] = ()
    definitions: Mapping[str, Definition] = {}

    def has(self, name: str) -> bool:
        return any(name in names for names in self) or name in (DEAD, "true", "false")

    def is_number(self, word: str) -> bool:
        definition = self.definitions.get(word)
        return bool(_NUMERIC.fullmatch(definition.body.text if definition else word))

    def takes_arguments(self, name: str) -> bool:
        definition = self.definitions.get(name)
        process = self.processes.get(name)
        return bool(
            name in self.macros or (definition and definition.parameters) or (process and process.is_template)
        )
