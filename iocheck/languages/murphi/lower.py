"""A model's items to the core's system."""

from __future__ import annotations

from collections.abc import Sequence

from iocheck.core.building import plus, times
from iocheck.core.expressions import FALSE, TRUE, Argument, Constant, Expression, Failure, Invoke, Load, Unary
from iocheck.core.routines import Asymmetry, Memory, Routine
from iocheck.core.rulesets import Condition, Family, Parameter, Recovery, Rulebook, Ruleset
from iocheck.core.shapes import Range, Record, Shape, Simple, scalarsets_in
from iocheck.core.statements import Compute, Copy, If, Let, Return, Statement
from iocheck.core.system import Process, Site, System, control_variable
from iocheck.core.tidying import tidying_routine
from iocheck.errors import InputError
from iocheck.languages.murphi import syntax
from iocheck.languages.murphi.effects import Home, Kind, Path, Root
from iocheck.languages.murphi.frames import Frame, Shared
from iocheck.languages.murphi.scope import Callee, Formal, Place, Scope
from iocheck.languages.murphi.starts import Start, with_start_states
from iocheck.languages.murphi.statements import Result, Statements, title_of
from iocheck.languages.murphi.values import Values, running_through, variable_at
from iocheck.text import limits
from iocheck.text.source import SourceError, Token

Binders = Sequence[syntax.Binder]


class Lowering:
    """`scope` has the model's global names."""

    def __init__(self, name: str, items: Sequence[syntax.Item], loop_rounds: int) -> None:
        self.scope = Scope()
        self.shared = Shared(Memory(self._declare_globals(name, items)), loop_rounds)
        self._rulesets: list[Ruleset] = []
        self._starts: list[Start] = []
        self._conditions: dict[str, list[Condition]] = {"invariant": [], "assume": [], "cover": []}
        self._recoveries: list[Recovery] = []
        self._lower_all(items, [])
        if not self._starts:
            raise InputError(f"{name} has no start state")
        memory = self.shared.memory
        rulebook = Rulebook(
            memory,
            self._rulesets,
            tidying_routine(memory, self.shared.edits_bags),
            invariants=self._conditions["invariant"],
            assumptions=self._conditions["assume"],
            observers=self._conditions["cover"],
            covers=self.shared.covers,
            recoveries=self._recoveries,
        )
        process = Process("rule", [""], control_variable("rule", 1, 0), outgoing=[[]])
        system = System(
            memory.variables, [process], is_general=True, sites=self.shared.sites, rulebook=rulebook
        )
        self.system = with_start_states(name, system, self._starts)

    def _declare_globals(self, model: str, items: Sequence[syntax.Item]) -> Record:
        """All come first, since the cells of routines lie behind the state's."""
        statements = Statements(Frame(Shared(Memory(Record.of({}))), self.scope))
        variables: dict[str, Shape] = {}
        size = 0
        for item in items:
            if isinstance(item, syntax.Constants | syntax.Types):
                statements.declare(item)
            elif isinstance(item, syntax.Variables):
                shape = statements.values.types.shape(item.type)
                for name in item.names:
                    place = Place(Constant(size), Path(Root(name.text, Home.GLOBAL)), is_writable=True)
                    self.scope.declare(name, variable_at(shape, place, name, name.text))
                    variables[name.text] = shape
                    size += shape.size
                    if size > limits.STATE_VALUES:
                        raise SourceError(
                            name, f"the state has more than the limit of {limits.STATE_VALUES:,} values"
                        )
        if not size:
            raise InputError(f"{model} has no variable, so it has no state")
        return Record.of(variables)

    def _lower_all(self, items: Sequence[syntax.Item], binders: Binders) -> None:
        for item in items:
            if isinstance(item, syntax.Group):
                self._lower_all(item.items, [*binders, *item.binders])
            elif isinstance(item, syntax.Rule):
                self._rule(item, binders)
            elif isinstance(item, syntax.Property):
                self._property(item, binders)
            elif binders:
                name = item.name if isinstance(item, syntax.Routine) else item.names[0]
                raise SourceError(
                    name, "a declaration cannot stand between the rules of a ruleset or the like"
                )
            elif isinstance(item, syntax.Routine):
                self._routine(item)

    def _routine(self, written: syntax.Routine) -> None:
        scope = Scope(self.scope)
        types = Values(Frame(self.shared, scope)).types
        formals: list[Formal] = []
        for names, own, is_reference in written.parameters:
            shape = types.shape(own)
            for name in names:
                root = Root(name.text, Home.PARAMETER)
                place = Place(Argument(len(formals)), Path(root), is_writable=is_reference)
                scope.declare(
                    name, variable_at(shape, place, name, name.text, None if is_reference else root)
                )
                formals.append(Formal(root, shape, is_reference))
        shape_of_result = types.shape(written.result) if written.result else None
        arity = len(formals)
        result = None
        if shape_of_result:
            result = Result(written.name.text, shape_of_result, Argument(arity))
            arity += not isinstance(shape_of_result, Simple)
        frame = (
            Frame(self.shared, scope, arity + 1, Argument(arity))
            if written.calls_itself
            else Frame(self.shared, scope, arity)
        )
        callee = Callee(frame.routine, formals, shape_of_result, written.calls_itself)
        self.scope.declare(written.name, callee)
        frame.routine.body = Statements(frame, result).body(written.body)
        if result:
            frame.routine.body.append(
                Compute(Failure(f"'{result.name}' ends without a 'return'", written.end))
            )
        callee.effects = frame.effects

    def _entered(self, binders: Binders, when_vacant: Statement) -> tuple[Statements, list[Parameter]]:
        """A new routine with the binders' parameters, whose body so far has bound their names."""
        frame = Frame(self.shared, self.scope, sum(not isinstance(own, syntax.Alias) for own in binders))
        statements = Statements(frame)
        parameters: list[Parameter] = []
        for binder in binders:
            frame.scope = Scope(frame.scope)
            place = Argument(len(parameters))
            if isinstance(binder, syntax.Alias):
                frame.routine.body += statements.alias(binder)
            elif isinstance(binder, syntax.Choice):
                bag, variable = statements.values.multiset(binder.multiset, is_changed=False)
                frame.access(Kind.READ, variable, bag)
                statements.values.entries(binder.entry, bag, variable, place)
                is_vacant = Unary("not", Load(plus(variable.address, times(place, bag.stride))))
                frame.routine.body.append(If([(is_vacant, [when_vacant])]))
                parameters.append(Parameter(binder.entry.text, Range(0, bag.capacity - 1), bag.capacity))
            else:
                parameters.append(_parameter(statements.values, binder, place))
        return statements, parameters

    def _rule(self, written: syntax.Rule, binders: Binders) -> None:
        at = written.span.first
        statements, parameters = self._entered(binders, Return(FALSE))
        frame = statements.frame
        name = title_of("", written.name, at).strip()
        if written.is_start:
            _refuse_choice(binders, "a start state")
            frame.routine.body += statements.body(written.body)
            title = title_of("(start state)", written.name, at)
            self._starts.append(Start(title, written.span.ends, parameters, frame.routine))
            _limit_instances(self._starts, limits.START_INSTANCES, "start states")
            return
        guard, _ = self._test(binders, FALSE, written.guard, at)
        if written.guard:
            # What the guard writes shows in the successor.
            with frame.watching() as effects:
                holds = statements.values.truth(written.guard)
            frame.routine.body += [Compute(holds)] if effects.names(written=True) else []
        site = len(self.shared.sites)
        self.shared.sites.append(Site("rule", name, name, written.span.ends, name))
        frame.routine.body += statements.body(written.body)
        if any(isinstance(own, syntax.Choice) for own in binders):
            for insertion in frame.effects.refilled():
                frame.doubt(insertion.shape, at, "a loop of this rule may refill the entry that was chosen")
        ruleset = Ruleset(
            name,
            written.span.ends,
            parameters,
            guard,
            frame.routine,
            site,
            priority=statements.values.constant_number(written.priority) if written.priority else 0,
            label=written.name,
            reads=frame.effects.names(written=False),
            writes=frame.effects.names(written=True),
        )
        self._rulesets.append(ruleset)
        _limit_instances(self._rulesets, limits.RULE_INSTANCES, "rules")

    def _test(
        self, binders: Binders, if_vacant: Expression, condition: syntax.Expression | None, at: Token
    ) -> tuple[Routine, list[Parameter]]:
        statements, parameters = self._entered(binders, Return(if_vacant))
        statements.frame.routine.body.append(
            Return(statements.values.truth(condition) if condition else TRUE)
        )
        return leaving_the_state(statements.frame, at), parameters

    def _property(self, written: syntax.Property, binders: Binders) -> None:
        at = written.span.first
        kind = "invariant" if written.kind == "assert" else written.kind
        name = title_of(kind, written.name, at)
        if kind == "liveness":
            self._liveness(written, binders, name)
            return
        if kind == "cover":
            statements, parameters = self._entered(binders, Return(TRUE))
            statements.frame.routine.body += [statements.cover(written), Return(TRUE)]
            test = leaving_the_state(statements.frame, at)
        else:
            test, parameters = self._test(binders, TRUE, written.condition, at)
        self._conditions[kind].append(Condition(name, written.span.ends, parameters, test))
        _limit_instances(self._conditions[kind], limits.RULE_INSTANCES, f"conditions of the kind '{kind}'")

    def _liveness(self, written: syntax.Property, binders: Binders, name: str) -> None:
        at = written.span.first
        _refuse_choice(binders, "'liveness'")
        premise, _ = self._test(binders, TRUE, written.premise, at)
        goal, parameters = self._test(binders, TRUE, written.condition, at)
        family = Family(name, written.span.ends, parameters)
        if len(self._recoveries) + family.instance_count > limits.LIVENESS_INSTANCES:
            raise SourceError(
                at, f"there are more than the limit of {limits.LIVENESS_INSTANCES:,} instances of 'liveness'"
            )
        for parameter in parameters:
            why = "this is checked for each of its values on its own"
            goal.asymmetries += (Asymmetry(own, at, why) for own in scalarsets_in(parameter.shape))
        for instance in family.instances():
            arguments = list(map(Constant, instance))
            self._recoveries.append(
                Recovery(family.title(instance), at, Invoke(premise, arguments), Invoke(goal, arguments))
            )


def leaving_the_state(frame: Frame, at: Token) -> Routine:
    """The routine of a condition. If that writes to the state, one that puts it back."""
    if frame.effects.drops:
        raise SourceError(
            frame.effects.drops,
            f"'assume' is for a rule's body, and the condition of line {at.line} comes here",
        )
    inner = frame.routine
    if not frame.effects.names(written=True):
        return inner
    size = inner.memory.state.size
    saved = frame.cells(size, at)
    outer = Routine(inner.memory, inner.arity)
    result = outer.new_register()
    outer.body = [
        Copy(saved, FALSE, size),
        Let(result, Invoke(inner, list(map(Argument, range(inner.arity))))),
        Copy(FALSE, saved, size),
        Return(Argument(result)),
    ]
    return outer


def _parameter(values: Values, quantifier: syntax.Quantifier, place: Expression) -> Parameter:
    name, domain = quantifier
    step = 1
    shape: Simple
    if isinstance(domain, syntax.Steps):
        first, last = map(values.constant_number, (domain.first, domain.last))
        step = values.constant_number(domain.step) if domain.step else 1
        if not step:
            raise SourceError(name, "a ruleset's step cannot be 0")
        taken = range(first, last + (1 if step > 0 else -1), step)
        taken = taken if step > 0 else taken[::-1]
        step = abs(step)
        places = len(taken)
        shape = Range(taken[0], taken[-1]) if taken else Range(first, first)
    else:
        shape = values.types.simple(domain)
        places = shape.count
    values.frame.scope.declare(name, running_through(shape, name, times(place, step)))
    return Parameter(name.text, shape, places, step)


def _refuse_choice(binders: Binders, what: str) -> None:
    for binder in binders:
        if isinstance(binder, syntax.Choice):
            raise SourceError(binder.entry, f"{what} cannot stand inside 'choose'")


def _limit_instances(families: Sequence[Family], most: int, what: str) -> None:
    if sum(own.instance_count for own in families) > most:
        raise SourceError(families[-1].at, f"there are more than the limit of {most:,} instances of {what}")
