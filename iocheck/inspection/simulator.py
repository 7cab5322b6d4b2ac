"""The commands of a simulation. Each gives the lines to show, or raises `InputError`."""

from __future__ import annotations

import os
import random
import re
import textwrap
from collections.abc import Callable, Iterator

from iocheck.core.evaluate import evaluate
from iocheck.core.expressions import Expression
from iocheck.core.operators import ModelError
from iocheck.core.system import Instance, Step
from iocheck.errors import InputError, suggestion
from iocheck.inspection.walk import Walk
from iocheck.ltl.property_file import Excerpt
from iocheck.problems.replay import SHOWN_TEXT
from iocheck.problems.trace import changes, value_text, wrapped
from iocheck.text.source import printable

_SHOWN_CHOICES = 40
_COMMENT = re.compile(r"(^|\s)(#|//).*", re.S)
HELP = """\
N, step N       take the step numbered N
back [K]        go back one step, or K
forward [K]     take again what was taken back
goto K          go to the state after K steps of the walk
random [K]      take one random step, or up to K
print EXPR      show the value of an expression
watch EXPR      show it in every state
unwatch [EXPR]  stop that, for this expression or all
state           show the state, and all its steps
walk            show the walk so far
save FILE       save it, for 'replay', 'draw' and 'simulate --from'
quit"""


def _count(text: str, command: str, default: int | None = 1) -> int:
    if text.isdecimal() and len(text) < 19:
        return int(text)
    if text or default is None:
        raise InputError(f"'{command}' needs a whole number" + (text and f", not '{printable(text)}'"))
    return default


class Simulator:
    """`save` writes the walk to a file of that name."""

    def __init__(self, walk: Walk, chance: random.Random, save: Callable[[str], None]) -> None:
        self._walk = walk
        self._chance = chance
        self._save = save
        self._watched: dict[str, Expression | None] = {}
        # A first letter stands for the first command that has it.
        self._commands: dict[str, Callable[[str], list[str]]] = {
            "step": self._step,
            "back": lambda text: self._go_to(self._position - _count(text, "back")),
            "forward": lambda text: self._go_to(self._position + _count(text, "forward")),
            "goto": lambda text: self._go_to(_count(text, "goto", None)),
            "random": self._random,
            "print": lambda text: [self._value(text, self._expression(text, "print"))],
            "watch": self._watch,
            "unwatch": self._unwatch,
            "state": lambda _: list(self.view(every_choice=True)),
            "walk": lambda _: list(self._walk.trace().lines()),
            "save": self._saved,
            "help": lambda _: HELP.splitlines(),
        }

    def obey(self, line: str) -> list[str]:
        line = _COMMENT.sub("", line)
        word, *rest = line.split(maxsplit=1) or [""]
        if word.isdecimal():
            return self._step(line.strip())
        for name, command in self._commands.items():
            if word in (name, name[0]):
                return command("".join(rest).strip())
        if word:
            hint = suggestion(word, [*self._commands, "quit"]) or "; 'help' lists them"
            raise InputError(f"unknown command '{printable(word)}'{hint}")
        return []

    @property
    def _position(self) -> int:
        return len(self._walk.path) - 1

    def view(self, every_choice: bool = False) -> Iterator[str]:
        walk = self._walk
        problem = self._walk.problem
        state = problem.named(walk.state)
        ahead = f" of {self._position + len(walk.ahead):,}" if walk.ahead else ""
        yield f"state after step {self._position:,}{ahead}" if self._position or ahead else "initial state"
        yield from (
            line[5:] for line in wrapped([f"{name} = {value_text(value)}" for name, value in state.items()])
        )
        before = problem.named(walk.path[max(0, self._position - 1)].state)
        if changed := [text for name in state for text in changes(name, before, state)]:
            yield "changed"
            yield from (line[5:] for line in wrapped(changed))
        if self._watched:
            yield "watched"
        yield from (f"    {self._value(text, expression)}" for text, expression in self._watched.items())
        fault = walk.fault()
        choices = walk.choices()
        if fault:
            yield fault
        elif not choices:
            yield walk.ending()
        if judgement := walk.judgement():
            yield judgement.text
        if choices:
            yield "steps"
        for number, (step, _) in enumerate(choices if every_choice else choices[:_SHOWN_CHOICES], 1):
            first, *others = self._described(step)
            yield f"{number:>5}  {first}"
            yield from (f"       {line}" for line in others)
        if len(choices) > _SHOWN_CHOICES and not every_choice:
            yield f"       and {len(choices) - _SHOWN_CHOICES:,} more, which 'state' shows"

    def _described(self, step: Step) -> Iterator[str]:
        if step[0].process is self._walk.problem.system.automaton:
            yield "the system stands still"
        for rule in step:
            process = rule.process
            text = textwrap.shorten(
                "; ".join(self._walk.problem.wording.clauses(rule)), SHOWN_TEXT, placeholder=" ..."
            )
            if isinstance(rule, Instance):
                yield printable(f"rule {text}  (line {rule.line})")
                continue
            if rule.site is not None:
                yield printable(f"{process.name}: {text}  (line {rule.line})")
                continue
            places = f"{process.locations[rule.source]} -> {process.locations[rule.target]}"
            line = f"  (line {rule.line})" if rule.written else ""
            yield printable(f"{process.name}: {places}{text and f' {{ {text} }}'}{line}")

    def _step(self, text: str) -> list[str]:
        number = _count(text, "step", None)
        choices = self._walk.choices()
        if not 1 <= number <= len(choices):
            raise InputError(
                f"there is no step {number} here; "
                + (f"they go from 1 to {len(choices)}" if choices else "none is possible")
            )
        self._walk.take(choices[number - 1])
        return list(self.view())

    def _go_to(self, number: int) -> list[str]:
        last = self._position + len(self._walk.ahead)
        if not 0 <= number <= last:
            raise InputError(
                f"the walk has only the states from 0 to {last:,}, and this is state {self._position:,}"
            )
        self._walk.go_to(number)
        return list(self.view())

    def _random(self, text: str) -> list[str]:
        self._walk.wander(_count(text, "random"), self._chance)
        return list(self.view())

    def _expression(self, text: str, command: str) -> Expression | None:
        """None for a name of the state, such as that of a process, a buffer or a whole array."""
        if not text:
            raise InputError(f"'{command}' needs an expression")
        problem = self._walk.problem
        return (
            None
            if text in problem.named(self._walk.state)
            else problem.conditions.read(Excerpt.of(command, text))[0]
        )

    def _value(self, text: str, expression: Expression | None) -> str:
        problem = self._walk.problem
        state = self._walk.state
        try:
            value = problem.named(state).get(text, "-") if expression is None else evaluate(expression, state)
            return printable(f"{text} = {value_text(value)}")
        except ModelError as error:
            return printable(f"{text} has no value here: {error}")

    def _watch(self, text: str) -> list[str]:
        self._watched[text] = self._expression(text, "watch")
        return [self._value(text, self._watched[text])]

    def _unwatch(self, text: str) -> list[str]:
        if text and text not in self._watched:
            raise InputError(f"'{printable(text)}' is not being watched{suggestion(text, self._watched)}")
        self._watched = {own: expression for own, expression in self._watched.items() if text and own != text}
        return []

    def _saved(self, name: str) -> list[str]:
        if not name:
            raise InputError("'save' needs the name of a file")
        is_quoted = len(name) > 2 and name[0] == name[-1] and name[0] in "'\""
        self._save(name := name[1:-1] if is_quoted else os.path.expanduser(name))
        return [printable(f"wrote {name}")]
