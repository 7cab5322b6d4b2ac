"""The core by itself, and what it offers beyond DVE: several initial states, any fan-out, and values of 32 bits."""

import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import iocheck
from iocheck import tuning
from iocheck.codegen.compiled import compiled_model, reduced_model
from iocheck.codegen.reduced.code import ReducedCode
from iocheck.core.expressions import Constant, binary, scalar
from iocheck.core.interpreter import Interpreter
from iocheck.core.operators import ModelError
from iocheck.core.statements import assign
from iocheck.core.system import Process, Rule, System, control_variable
from iocheck.core.validation import validate
from iocheck.core.variables import BYTE, INT32, Type, Variable
from iocheck.errors import InternalError
from iocheck.extmem.stages import Stage
from iocheck.reduction.stubborn import reduction_of
from iocheck.search import verify
from iocheck.search.strategy import Strategy
from tests.dve_oracle import Oracle
from tests.random_models import LooseModel, RandomModel, SparseModel
from tests.support import on_cycles, plain_layers, rows_in, system_of

UNSIGNED = Type("unsigned", 0, 31)


def outcome_of(step, *arguments):
    try:
        return step(*arguments)
    except ModelError as error:
        return str(error)


@pytest.mark.parametrize("seed", range(120))
def test_the_lowered_system_has_the_steps_and_errors_of_its_model(load, seed):
    system = system_of(
        load(RandomModel(random.Random(seed)).text(), overflow="error" if seed % 3 else "wrap")
    )
    core, oracle, states = Interpreter(system), Oracle(system), list(system.initial_states)
    for state in states:
        expected = outcome_of(lambda own: Counter(oracle.steps(own)), state)
        found = outcome_of(lambda own: Counter(core.successors(own)), state)
        # Of several errors in one state, either may name any.
        assert found == expected or (isinstance(found, str) and isinstance(expected, str))
        if not isinstance(expected, str):
            assert core.is_deadlock(state) == oracle.is_deadlock(state)
            states += sorted({after for _, after in expected} - set(states))[: 150 - len(states)]


def process_of(name, rules):
    """Of one location. A rule is its guard and its body."""
    process = Process(name, ["s"], control_variable(name, 1, 0))
    process.outgoing = [[Rule(process, 0, 0, guard, body) for guard, body in rules]]
    return process


def explored(machine, model):
    """The search, and its states."""
    search = verify.explore(Stage(machine), model, Strategy(), keep_layers=True).search
    keys = [key for run in search.visited for key in rows_in(run)]
    return search, {tuple(row) for row in model.packing.unpacker()(np.array(keys)).tolist()}


def layers_of(system, enough=5000):
    interpreter = Interpreter(system)
    return plain_layers(
        system.initial_states, lambda s: [after for _, after in interpreter.successors(s)], enough
    )


def with_more_starts(system, rng):
    """Processes start anywhere and scalars near their own values, so a start need not be reachable from the first."""

    def start():
        values = {own.control: [rng.randrange(len(own.locations))] for own in system.processes}
        scalars = (own for own in system.variables if own.length == 1 and not own.is_constant)
        return values | {own: [own.type.wrap(own.initial[0] + rng.randrange(2))] for own in scalars}

    return replace(system, starts=[{}, *(start() for _ in range(rng.randint(1, 5)))])


def small_with_more_starts(load, rng, make):
    while True:
        text, reading = make(rng)
        system = with_more_starts(system_of(load(text, **reading)), rng)
        layers = outcome_of(layers_of, system, 2000)
        if not isinstance(layers, str) and sum(map(len, layers)) < 2000:
            return system, layers


@pytest.mark.parametrize("seed", range(30))
def test_the_search_begins_at_every_initial_state(load, make_machine, monkeypatch, seed):
    monkeypatch.setenv("IOCHECK_SPECIALISE", ["never", "always"][seed % 2])
    system, layers = small_with_more_starts(
        load, random.Random(seed), lambda rng: (LooseModel(rng).text(), {})
    )
    search, states = explored(make_machine(flexible=200_000), compiled_model(system, checks=False))
    assert (list(search.layers), states) == (list(map(len, layers)), set().union(*layers))


@pytest.mark.parametrize("seed", range(60))
def test_a_reduction_keeps_the_deadlocks_of_every_initial_state(load, make_machine, seed):
    system, layers = small_with_more_starts(
        load, random.Random(seed), lambda rng: (SparseModel(rng).text(), {})
    )
    code = ReducedCode(system, reduction_of(system, keep_faults=False), checks=False)
    _, states = explored(make_machine(flexible=200_000), reduced_model(code))
    every = set().union(*layers)
    assert set(filter(Interpreter(system).is_deadlock, every)) <= states <= every


@pytest.mark.parametrize("seed", range(30))
def test_a_cycle_is_found_from_any_initial_state(load, make_machine, seed):
    def make(rng):
        model = SparseModel(rng)
        return model.text(), {"ltl": model.formula()}

    rng = random.Random(seed)
    system, layers = small_with_more_starts(load, rng, make)
    core, model = Interpreter(system), compiled_model(system, checks=False)
    cyclic = on_cycles(set().union(*layers), lambda state: [after for _, after in core.successors(state)])
    strategy = Strategy(algorithm=rng.choice(["auto", "owcty", "map", "map-owcty", "ddfs", "bledge", "negc"]))
    outcome = verify.verify(Stage(make_machine(flexible=400_000)), model, strategy)
    assert (outcome.reason == "accepting-cycle") == any(map(core.is_accepting, cyclic))
    if outcome.reason:
        assert tuple(model.packing.unpacker()(outcome.path[:1])[0]) in system.initial_states


@pytest.mark.parametrize("setting", ["never", "always"])
@pytest.mark.parametrize("kind", [INT32, UNSIGNED])
def test_values_of_32_bits_wrap_and_keep_their_meaning(make_machine, monkeypatch, setting, kind):
    monkeypatch.setenv("IOCHECK_SPECIALISE", setting)
    monkeypatch.setattr(tuning.keys, "WALK_STATES", 2)
    x, y, n = Variable("x", kind, (1,)), Variable("y", INT32, (-(2**31),)), Variable("n", BYTE, (0,))
    guard, count = (
        [binary(scalar(n), "<", Constant(9))],
        assign(scalar(n), binary(scalar(n), "+", Constant(1))),
    )
    rules = [
        (guard, [assign(scalar(x), binary(scalar(x), "*", Constant(-1_000_003))), count]),
        (guard, [assign(scalar(y), binary(scalar(y), "-", scalar(x))), count]),
    ]
    system = System([x, y, n], [process_of("P", rules)])
    validate(system)
    _, states = explored(make_machine(flexible=200_000), compiled_model(system, checks=False))
    assert states == set().union(*layers_of(system))
    assert {(1, 2**31 - 1, 1, 0), (kind.wrap(1_000_003**2), -(2**31), 2, 0)} <= states


def test_a_state_may_have_more_steps_than_a_page(make_machine):
    x, count = Variable("x", INT32, (-1,)), tuning.code.MOST_PAGE_STEPS + 500
    rules = [([binary(scalar(x), "<", Constant(0))], [assign(scalar(x), Constant(n))]) for n in range(count)]
    model = compiled_model(System([x], [process_of("P", rules)]), checks=False)
    search, _ = explored(make_machine(flexible=400_000), model)
    assert model.successors.page_rows < count
    assert (list(search.layers), search.transitions, search.fired.tolist()) == (
        [1, count],
        count,
        [1] * count,
    )


@pytest.mark.parametrize("words", [9, 10, 17, 33, 64, 100])
@pytest.mark.parametrize("algorithm", ["owcty", "map", "ddfs"])
def test_long_keys(load, words, algorithm):
    """Three counters, each copied to cells all over the key. A cell takes 15 bits, so four make a word."""
    cells = 4 * words
    processes = ""
    for number in range(3):
        copies = ", ".join(f"a[{cell}] = n * 4001" for cell in range(number, cells, 3))
        step = f"s -> s {{ effect n = (n + 1) % 8, {copies}; }}"
        processes += f"process P{number} {{ byte n; state s; init s; trans {step}; }}"
    text = f"int a[{cells}]; {processes} system async;"
    report = iocheck.explore(load(text), iocheck.Options(buffer="1M"))
    assert (report.states, report.transitions, len(report.layers)) == (8**3, 3 * 8**3, 22)
    assert compiled_model(system_of(load(text)), checks=False).width >= words
    report = iocheck.check(
        load(text, ltl='G F "a[0] == 0"'), iocheck.Options(buffer="2M", algorithm=algorithm)
    )
    assert report.verdict == "violated"


def test_a_wrong_lowering_is_refused():
    x, other = Variable("x", BYTE, (0,)), Variable("other", BYTE, (0,))
    faults = {
        "no initial state": lambda: System([x], [], starts=[]),
        "bad initial value": lambda: System([x], [], starts=[{x: [256]}]),
        "more than 32 bits": lambda: System([Variable("y", Type("long", 0, 33), (0,))], []),
        "outside the state": lambda: System(
            [x], [process_of("P", [([], [assign(scalar(other), Constant(1))])])]
        ),
    }
    for fault, make in faults.items():
        with pytest.raises(InternalError, match=fault):
            validate(make())
