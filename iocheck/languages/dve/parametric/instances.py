"""A model with DiVinE 3's additions becomes plain DVE.

Inputs become constants, and so do the parameters of each instance. A local channel becomes the global one `P.c`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from iocheck.errors import InputError
from iocheck.languages.dve import syntax
from iocheck.languages.dve.declarations import TYPES, Declarations, fresh
from iocheck.languages.dve.parametric.parameters import input_values
from iocheck.languages.dve.parametric.substitution import (
    Bindings,
    Substitution,
    check_arguments,
    instance_name,
)
from iocheck.languages.dve.scope import Scope, look_up
from iocheck.languages.interface import Warnings
from iocheck.text import limits
from iocheck.text.source import SourceError, Token

_LOOP_TOKENS = 4


def expanded(model: syntax.Model, defines: Mapping[str, str], warnings: Warnings, room: int) -> syntax.Model:
    """`defines` override inputs. Raises `TooLongToRead` if the result has more than `room` tokens."""
    return _Expansion(model, defines, warnings, room).model()


class _Instance(NamedTuple):
    name: Token
    template: syntax.Template
    values: list[int]


class _Expansion:
    def __init__(
        self, model: syntax.Model, defines: Mapping[str, str], warnings: Warnings, room: int
    ) -> None:
        self._model = model
        self._defines = defines
        self._scope = Scope(warnings, model.system.source.name)
        self._declarations = Declarations(self._scope, overflow_is_error=False)
        self._text = Substitution(model.macros, self._scope, model.tokens, room)
        self._room = room
        self._channels: list[syntax.ChannelDeclaration] = []
        self._inputs: dict[str, list[int]] = {}

    def model(self) -> syntax.Model:
        model = self._model
        text = self._text
        variables = list(map(self._variable, model.variables))
        self._channels += [self._channel(channel, channel.name) for channel in model.channels]
        # The whole size is known before any instance is made, and with it the memory that would do.
        text.room = limits.TOKENS
        instances = list(self._instances(model.instances, {}))
        text.room = self._room
        text.spend(model.system, 0)
        processes = [*map(self._process, model.processes), *map(self._instance, instances)]
        if not processes:
            raise SourceError(model.system, "the system has no process; a template needs an instance")
        made = {instance.template.body for instance in instances}
        for template in model.templates.values():
            if template.body not in made:
                self._scope.warnings.append(
                    (template.body.name, "this template has no instance, so it takes no part")
                )
        watchers = list(map(self._process, model.watchers))
        named = [own for own in watchers if model.property and own.name.text == model.property.text]
        return replace(
            model,
            variables=variables,
            channels=self._channels,
            processes=[*processes, *named],
            watchers=[own for own in watchers if own not in named],
            templates={},
            instances=[],
            inputs=self._inputs,
            tokens=text.tokens,
        )

    def _instances(
        self, items: Sequence[syntax.Call | syntax.Loop], bindings: Bindings
    ) -> Iterator[_Instance]:
        text = self._text
        for item in items:
            if isinstance(item, syntax.Loop):
                low, high = (text.constant(end, bindings, "a loop's bound") for end in (item.low, item.high))
                if low > high:
                    raise SourceError(item.low.at, f"this loop would run backwards, from {low} to {high}")
                text.spend(item.variable, _LOOP_TOKENS * (high - low + 1))
                for value in range(low, high + 1):
                    yield from self._instances(item.body, {**bindings, item.variable.text: value})
            else:
                template = look_up(self._model.templates, item.at, "process template")
                check_arguments(item.at, len(item.arguments), len(template.parameters))
                text.spend(item.at, template.tokens)
                values = [text.constant(argument, bindings, "an argument") for argument in item.arguments]
                keys = [value for value, own in zip(values, template.parameters, strict=True) if own.is_key]
                yield _Instance(instance_name(item.at, keys), template, values)

    def _instance(self, instance: _Instance) -> syntax.Process:
        name, template, values = instance
        if name.text in self._scope.locals:
            raise SourceError(
                name, f"there are two instances '{name.text}'; the 'key' parameters must tell them apart"
            )
        constants = [
            syntax.VariableDeclaration(
                own.name, syntax.PARAMETER, True, None, [syntax.Number(own.name, value)]
            )
            for own, value in zip(template.parameters, values, strict=True)
        ]
        self._text.instance = name.source.within(name.text)
        body = template.body
        process = self._process(replace(body, name=name, variables=[*constants, *body.variables]))
        self._text.instance = None
        return process

    def _process(self, node: syntax.Process) -> syntax.Process:
        scope = self._scope
        text = self._text
        placed = self._text.placed
        scope.inside = fresh(node.name, scope.locals, "process")
        scope.locals[scope.inside] = {}
        self._declarations.count_values(node.name, 1)
        variables = list(map(self._variable, node.variables))
        for channel in node.channels:
            self._channels.append(self._channel(channel, _local(node.name, placed(channel.name))))
            fresh(placed(channel.name), scope.locals[scope.inside], "the name")
        own = {channel.name.text for channel in node.channels}

        def sync(written: syntax.Sync) -> syntax.Sync:
            name = placed(written.channel)
            if written.owner:
                name = _local(text.process(written.owner, written.keys, {}), name)
            elif name.text in own:
                name = _local(node.name, name)
            return syntax.Sync(name, written.sends, list(map(self._plain, written.values)))

        transitions = [
            syntax.Transition(
                t.ends,
                placed(t.source),
                placed(t.target),
                t.guard and self._plain(t.guard),
                t.sync and sync(t.sync),
                [(self._plain(target), self._plain(value)) for target, value in t.effects],
            )
            for t in node.transitions
        ]
        assertions = [(placed(state), self._plain(condition)) for state, condition in node.assertions]
        scope.inside = None
        return syntax.Process(node.name, variables, node.states, node.marks, assertions, transitions)

    def _plain(self, node: syntax.Expression) -> syntax.Expression:
        return self._text.expression(node, {})

    def _channel(self, node: syntax.ChannelDeclaration, name: Token) -> syntax.ChannelDeclaration:
        """A local constant may give the size, and the channel leaves its scope."""
        size = node.size and self._plain(node.size)
        return node._replace(
            name=name, size=size and syntax.Number(size.at, self._scope.constant(size, "a size"))
        )

    def _variable(self, node: syntax.VariableDeclaration) -> syntax.VariableDeclaration:
        node = node._replace(
            name=self._text.placed(node.name),
            size=node.size and self._plain(node.size),
            initial=list(map(self._plain, node.initial)),
        )
        if node.is_input and node.name.text in self._defines:
            node = node._replace(initial=[syntax.Number(node.name, value) for value in self._given(node)])
        self._declarations.variable(node)
        return node

    def _given(self, node: syntax.VariableDeclaration) -> list[int]:
        name = node.name.text
        kind = TYPES[node.type]
        values = self._inputs[name] = input_values(name, self._defines[name])
        if len(values) > (size := self._declarations.size(node.size, 1) if node.size else 1):
            raise InputError(f"-D {name}: {len(values)} values are too many for an input of {size}")
        if wrong := [value for value in values if kind.wrap(value) != value]:
            raise InputError(f"-D {name}: {wrong[0]} does not fit in the input's type, {kind.name}")
        return values


def _local(process: Token, channel: Token) -> Token:
    return channel._replace(text=f"{process.text}.{channel.text}")
