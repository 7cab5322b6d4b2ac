"""Reduced searches against the interpreter's whole graph. IOCHECK_TEST_SEEDS sets the number of models of each kind."""

import os
import random

import pytest

import iocheck
from iocheck.core.operators import ModelError
from iocheck.core.system import possible_steps
from iocheck.core.work import Work
from iocheck.reduction.ranges import reachable_ranges
from tests.dve_oracle import Oracle
from tests.random_models import LooseModel, RandomModel, SparseModel
from tests.support import on_cycles, system_of, whole_graph

SEEDS = range(int(os.environ.get("IOCHECK_TEST_SEEDS", 60)))
REDUCED = iocheck.Options(por=True, workers=1, buffer="4M")


def small(load, rng, make):
    """The first problem with a small graph, and that graph. `make` gives a text and the keywords of `load`."""
    while True:
        text, reading = make(rng)
        problem = load(text, **reading)
        if graph := whole_graph(system_of(problem), 1500):
            return problem, graph


def failures(system, graph):
    interpreter, found = Oracle(system), set()
    for state, steps in graph.items():
        try:
            found |= {"model-error"} if steps is None else set()
            found |= {"assertion"} if interpreter.failed_assertion(state) else set()
            found |= {"invariant"} if interpreter.failed_invariant(state) else set()
        except ModelError:
            found.add("model-error")
    return found


def any_system(rng):
    kind = rng.choice([SparseModel] * 4 + [LooseModel, RandomModel])
    given = {SparseModel: {}, LooseModel: {"with_property": False}}.get(
        kind, {"safe": True, "with_property": False}
    )
    return kind(rng, **given).text(), {}


@pytest.mark.parametrize("seed", SEEDS)
def test_every_deadlock_is_kept(seed, load):
    problem, graph = small(load, random.Random(seed), any_system)
    report = iocheck.explore(problem, REDUCED)
    assert report.deadlocks == sum(steps == [] for steps in graph.values())
    assert report.states <= len(graph)


@pytest.mark.parametrize("seed", SEEDS)
def test_failures_are_kept(seed, load):
    def make(rng):
        model = SparseModel(rng, failing=True)
        invariant = f"{model.condition()} or {model.condition()}" if rng.random() < 0.3 else None
        return model.text(), {"invariant": invariant, "overflow": rng.choice(["wrap", "wrap", "error"])}

    rng = random.Random(seed)
    # A failure in many states would be found whatever the reduction left out.
    for _ in range(8):
        problem, graph = small(load, rng, make)
        system = system_of(problem)
        bad = sum(bool(failures(system, {state: steps})) for state, steps in graph.items())
        if 0 < bad < len(graph) / 6:
            break
    assert iocheck.check(problem, REDUCED).reason in (failures(system, graph) or {None})


@pytest.mark.parametrize("seed", SEEDS)
def test_the_verdict_on_a_formula_is_kept(seed, load):
    def make(rng):
        model = SparseModel(rng)
        return model.text(), {"ltl": model.formula()}

    rng = random.Random(seed)
    problem, graph = small(load, rng, make)
    cyclic = on_cycles(graph, lambda state: [after for _, after in graph[state]])
    is_violated = any(map(Oracle(system_of(problem)).is_accepting, cyclic))
    mode, algorithm = rng.choice(
        [
            ("auto", "auto"),
            ("external", "owcty"),
            *(("auto", own) for own in ("map", "map-owcty", "ddfs", "bledge", "negc")),
        ]
    )
    report = iocheck.check(
        problem, iocheck.Options(por=True, mode=mode, algorithm=algorithm, workers=1, buffer="4M")
    )
    assert report.verdict == ("violated" if is_violated else "holds")


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 3])
def test_vector_code_chooses_the_same_steps(seed, load, monkeypatch):
    def make(rng):
        model = SparseModel(rng)
        model.count = 4
        return model.text(), {"ltl": model.formula() if rng.random() < 0.5 else None}

    problem, reports = load((made := make(random.Random(seed)))[0], **made[1]), []
    for setting in ("never", "always"):
        monkeypatch.setenv("IOCHECK_SPECIALISE", setting)
        reports.append(iocheck.explore(problem, REDUCED))
    assert len({(r.states, r.transitions, r.deadlocks, tuple(r.layers)) for r in reports}) == 1


@pytest.mark.parametrize("seed", SEEDS)
def test_the_analysis_covers_every_value_that_occurs(seed, load):
    def make(rng):
        text = RandomModel(rng, with_property=False).text()
        return (text, {"overflow": rng.choice(["wrap", "error"])}) if "system async" in text else make(rng)

    problem, graph = small(load, random.Random(seed), make)
    system = system_of(problem)
    setting = reachable_ranges(system, list(possible_steps(system)), Work(10**9))
    queued = {slot: field.slot for queue in system.queues for field in queue.fields for slot in field.slots}
    for state in graph:
        assert all(value in setting.anywhere[queued.get(slot, slot)] for slot, value in enumerate(state))
        for process in system.processes:
            known = setting.locals[process.control.slot, state[process.control.slot]]
            assert all(state[slot] in values for slot, values in known.items())
    assert iocheck.check(problem, REDUCED).reason in (failures(system, graph) or {None})
