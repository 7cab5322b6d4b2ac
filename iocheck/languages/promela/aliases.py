"""Which channels a `chan` variable can stand for, whatever the order of the statements."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from iocheck.languages.promela import syntax
from iocheck.languages.promela.syntax import Action, Declaration, Expression, Reference
from iocheck.languages.promela.uses import leaves_of, run_of, spread, targets_of

# A variable or field, or a place in the messages of the channels that some declaration creates.
_Holder = Declaration | tuple[Declaration, int]


class Aliases:
    """The channels that one declaration creates count as one, and so do the elements of an array."""

    def __init__(
        self,
        variables: Iterable[Declaration],
        proctypes: Mapping[str, syntax.Proctype],
        actions: Sequence[Action],
    ) -> None:
        self._creators = {leaf[-1] for own in variables for leaf in leaves_of(own) if leaf[-1].buffer}
        self._held: dict[_Holder, set[Declaration]] = defaultdict(set)
        # The variables and fields that something is stored in.
        self.assigned = {own.declaration for action in actions for own in _references(targets_of(action))}
        copies: list[tuple[Declaration, Expression]] = []
        for leaf in {leaf[-1] for own in variables for leaf in leaves_of(own)}:
            self._held[leaf] |= {leaf} & self._creators
            copies += ((leaf, value) for value in leaf.initial)
        for action in actions:
            if isinstance(action, syntax.Assignment) and isinstance(action.target, Reference):
                copies.append((action.target.declaration, action.value))
            if run := run_of(action):
                parameters = [own.declaration for own in parameters_of(proctypes[run.proctype.text])]
                self.assigned.update(parameters)
                copies += zip(parameters, spread(run.arguments), strict=False)
        copies = [(target, value) for target, value in copies if target.type.name == "chan"]
        transfers = [action for action in actions if isinstance(action, syntax.Send | syntax.Receive)]
        size = -1
        while size != (size := sum(map(len, self._held.values()))):
            for target, value in copies:
                self._held[target] |= self.creators_of(value)
            for transfer in transfers:
                self._transfer(transfer)

    def _transfer(self, action: syntax.Send | syntax.Receive) -> None:
        items = spread(action.values if isinstance(action, syntax.Send) else action.pattern)
        for creator in self.creators_of(action.channel):
            for number, item in enumerate(items):
                if isinstance(action, syntax.Send):
                    self._held[creator, number] |= self.creators_of(item)
                elif isinstance(item, Reference) and item.declaration.type.name == "chan":
                    self._held[item.declaration] |= self._held[creator, number]

    def creators_of(self, value: Expression) -> frozenset[Declaration]:
        """A number that comes from anything but a `chan` may be that of any channel."""
        if isinstance(value, Reference) and value.declaration.type.name == "chan":
            return frozenset(self._held[value.declaration])
        is_none = isinstance(value, syntax.Number) and value.value == 0
        return frozenset(() if is_none else self._creators)


def _references(items: Iterable[Expression]) -> list[Reference]:
    return [own for own in spread(items) if isinstance(own, Reference)]


def parameters_of(proctype: syntax.Proctype) -> list[Reference]:
    """Records are spread out."""
    parameters = proctype.variables[: proctype.parameters]
    return _references(Reference((syntax.Selector(own.name, own),)) for own in parameters)
