import json
import os
import random

import pytest

import iocheck
from benchmarks.measuring import METHODS
from iocheck import tuning
from tests.dve_oracle import Oracle
from tests.random_models import LooseModel, RandomModel, SparseModel
from tests.support import cyclic_components, system_of, whole_graph

SEEDS = range(int(os.environ.get("IOCHECK_TEST_SEEDS", 45)))
WAITING = """
byte lamp; channel ping; channel {byte} box[1];
process Spinner { state a, b; init a; MARKS trans a -> b { effect lamp = 1; }, b -> a { effect lamp = 0; }; }
process Worker { byte v; state todo, done; init todo; trans todo -> done { BODY }; }
system async;"""


def waiting(body="", marks=""):
    return WAITING.replace("BODY", body).replace("MARKS", marks)


def accepting_components(system, graph):
    """For each, whether it is fair."""
    everyone, is_accepting = set(system.processes), Oracle(system).is_accepting
    for component in cyclic_components(graph, lambda state: [after for _, after in graph[state]]):
        if any(map(is_accepting, component)):
            served = set()
            for state in component:
                served |= everyone - {t.process for via, _ in graph[state] for t in via}
                served |= {t.process for via, after in graph[state] if after in component for t in via}
            yield served >= everyone


def violated_without_fairness(load, rng):
    while True:
        if (kind := rng.randrange(5)) < 3:
            (model := SparseModel(rng)).looping = 0.6
            problem = load(model.text(), ltl=model.formula())
        else:
            model = LooseModel(rng, True) if kind == 3 else RandomModel(rng, safe=True, with_property=True)
            problem = load(model.text())
        graph = whole_graph(system := system_of(problem), 1500)
        fair = list(accepting_components(system, graph)) if graph else []
        # Most random cycles are fair.
        if fair and (not any(fair) or rng.random() < 0.15):
            return problem, graph, any(fair)


@pytest.mark.parametrize("seed", SEEDS)
def test_fair_verdicts_equal_those_of_a_component_search(seed, load, monkeypatch, tmp_path, cli):
    problem, graph, is_violated = violated_without_fairness(load, random.Random(seed))
    mode, algorithm = METHODS[seed % len(METHODS)]
    monkeypatch.setattr(tuning.cycles, "FIRST_PROBE_TRANSITIONS", 20)
    options = iocheck.Options(
        fair=True, mode=mode, algorithm=algorithm, buffer="256K", trace=tmp_path / "trace.json"
    )
    report = iocheck.check(problem, options)
    assert (report.verdict, report.fair) == ("violated" if is_violated else "holds", True)
    if is_violated:
        assert cli("replay", problem.name, options.trace)[0] == 0
    if report.algorithm != "probe" and report.violated_at is None:
        assert (report.states, report.transitions) == (len(graph), sum(map(len, graph.values())))


@pytest.mark.parametrize(
    ("body", "marks", "why"),
    [
        ("guard lamp;", "", "its guards are false"),
        ("sync ping?;", "", "it has no partner on ping"),
        ("sync box?v;", "", "box is empty"),
        ("", "commit b;", "Spinner is committed"),
    ],
)
def test_the_trace_says_how_a_process_that_never_moves_is_served(body, marks, why, write, cli):
    code, out, _ = cli("run", write(waiting(body, marks)), "--ltl", "F Worker.done", "--fair")
    (line,) = [line for line in out.splitlines() if line.startswith("Worker never moves")]
    assert code == 1 and why in line and "--fair" not in out


def test_an_unfair_lasso_names_the_starved_process_and_does_not_replay_as_fair(write, cli, tmp_path):
    model, trace = write(waiting()), tmp_path / "trace.json"
    code, out, _ = cli("run", model, "--ltl", "F Worker.done", "--trace", trace)
    (line,) = [line for line in out.splitlines() if "--fair" in line]
    assert code == 1 and "Worker" in line and "Spinner" not in line
    assert cli("run", model, "--ltl", "F Worker.done", "--fair")[0] == cli("replay", model, trace)[0] == 0
    assert "not fair: Worker" in cli("replay", model, trace, "--fair")[2]
    saved = json.loads(trace.read_text())
    saved["settings"]["fair"] = True
    trace.write_text(json.dumps(saved))
    assert cli("replay", model, trace)[0] == 2


def test_steps_to_the_same_state_are_told_apart(load):
    loops = "".join(f"process {name} {{ state s; init s; trans s -> s {{}}; }}" for name in "ABC")
    trace = iocheck.check(load(f"byte x; {loops} system async;", ltl="F x"), iocheck.Options(fair=True)).trace
    assert {step.via[0].process for step in trace.steps[trace.loop_start + 1 :]} == {"A", "B", "C"}


def test_a_process_whose_only_step_is_on_a_later_page_is_not_taken_for_idle(load):
    many = ", ".join(["s -> s { sync c?; }"] * 150)
    text = f"""channel c, d;
    process A {{ state s; init s; trans s -> s {{ sync c!; }}; }}
    process B {{ state s; init s; trans {many}, s -> s {{ sync d?; }}; }}
    process Late {{ state todo, done; init todo; trans todo -> done {{ sync d!; }}; }} system async;"""
    assert iocheck.check(load(text, ltl="F Late.done"), iocheck.Options(fair=True)).verdict == "holds"
    assert iocheck.check(load(text, ltl="G F Late.todo"), iocheck.Options(fair=True)).verdict == "violated"


def test_a_shallow_fair_cycle_ends_a_large_search_early(load):
    counters = "".join(
        f"process C{i} {{ int n; state s; init s; trans s -> s {{ effect n = n + 1; }}, s -> s {{}}; }}"
        for i in range(4)
    )
    report = iocheck.check(
        load(f"byte x; {counters} system async;", ltl="F x"), iocheck.Options(fair=True, max_time=60)
    )
    assert (report.verdict, report.algorithm, report.complete) == ("violated", "probe", False)
