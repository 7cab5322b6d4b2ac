"""The LLVM IR that tests a state: its assertions, invariants and propositions, and the guards of an automaton."""

import itertools
from collections.abc import Callable, Sequence

from iocheck.codegen.scalar.function import Function
from iocheck.codegen.scalar.pieces import each_at_location, emit_each, pieces, weight_of
from iocheck.codegen.scalar.workspace import WS
from iocheck.core.expressions import FALSE, Expression
from iocheck.core.system import Assertion, Process, Rule, System
from iocheck.search import model


def condition_function(f: Function, condition: Expression) -> str:
    return f.defined(f.let(f"zext i1 {f.condition(condition)} to i64"))


def checks_function(f: Function, system: System) -> str | None:
    """Make `f` the function that returns `ASSERTION` or `INVARIANT` for a state that breaks one."""
    asserted = [(p, a) for p in system.all_processes for a in sorted(p.assertions, key=lambda a: a.location)]
    if not (system.invariants or asserted):
        return None
    cut = pieces(asserted, lambda item: weight_of([item[1].condition]))
    if len(cut) == 1:
        _assert(f, asserted)
    else:
        for piece in cut:
            _assert(own := f.helper(), piece)
            own.do("ret i64 0")
            own.enter("assertion")
            f.require(f.let(f"icmp eq i64 {f.call(own.defined(1))}, 0"), "assertion")
    for invariants in filter(None, pieces(system.invariants, lambda item: weight_of([item.condition]))):
        own = f.helper()
        for invariant in invariants:
            own.require(own.condition(invariant.condition), "broken")
        own.do("ret i64 0")
        own.enter("broken")
        f.require(f.let(f"icmp eq i64 {f.call(own.defined(1))}, 0"), "invariant")
    f.do("ret i64 0")
    f.enter("assertion")
    f.do(f"ret i64 {model.ASSERTION}")
    f.enter("invariant")
    return f.defined(model.INVARIANT)


def _assert(f: Function, asserted: list[tuple[Process, Assertion]]) -> None:
    for process, group in itertools.groupby(asserted, lambda item: item[0]):
        items = [(assertion.location, assertion.condition) for _, assertion in group]
        each_at_location(f, process, items, lambda test, _: f.require(f.condition(test), "assertion"))


def require_guard(f: Function, rule: Rule, skip: str) -> None:
    for conjunct in rule.guard:
        f.require("false" if conjunct == FALSE else f.condition(conjunct), skip)


def calling(new: Callable[[], Function], names: Sequence[str]) -> str:
    """A function that calls these in turn."""
    if len(names) == 1:
        return names[0]
    f = new()
    emit_each(f, pieces(names), _call)
    return f.defined()


def _call(f: Function, name: str) -> None:
    f.call(name)


def watch_function(new: Callable[[], Function], automaton: Process) -> str:
    """It lists the targets of the automaton's ready rules."""
    names = []
    for rules in pieces(automaton.rules, lambda rule: weight_of(rule.guard)):
        f = new()

        def emit(rule: Rule, skip: str, f: Function = f) -> None:
            require_guard(f, rule, skip)
            f.append(WS.target_count, f.areas.targets, rule.target)

        each_at_location(f, automaton, [(rule.source, rule) for rule in rules], emit)
        names.append(f.defined())
    return calling(new, names)
