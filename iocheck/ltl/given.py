"""An automaton for the bad runs that a user has written, as a never claim or in HOA."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from iocheck.ltl.buchi import Buchi
from iocheck.ltl.property_file import Excerpt


class GivenAutomaton(NamedTuple):
    """`kind` says in words what it was. The bits of its edges stand for the `atoms`, which the model's language reads."""

    kind: str
    automaton: Buchi
    atoms: Sequence[Excerpt]
    locations: Sequence[str]

    def to_json(self) -> dict[str, Any]:
        atoms = [atom.text for atom in self.atoms]
        return {"kind": self.kind, "atoms": atoms, "states": list(self.locations), **self.automaton.to_json()}

    @classmethod
    def from_json(cls, data: Any) -> GivenAutomaton:
        """Raises `ValueError`, `KeyError` or `TypeError` if the data is no such automaton."""
        automaton = Buchi.from_json(data)
        if not all(isinstance(text, str) for text in (data["kind"], *data["atoms"], *data["states"])):
            raise TypeError("a name is no text")
        tests = (edge.true | edge.false for edges in automaton.edges for edge in edges)
        if len(data["states"]) != len(automaton.edges) or any(own >> len(data["atoms"]) for own in tests):
            raise ValueError("a state or an atom is missing")
        return cls(
            data["kind"], automaton, [Excerpt.of("claim", text) for text in data["atoms"]], data["states"]
        )
