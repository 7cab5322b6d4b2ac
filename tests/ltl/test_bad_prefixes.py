"""A violation that has become certain ends the search, at the least depth that there is."""

import itertools
import json
import os
import random
import re

import pytest

import iocheck
from iocheck import tuning
from iocheck.core.evaluate import evaluate
from iocheck.ltl.formula import holds_on
from tests.ltl.test_formulas import parsed
from tests.random_models import SparseModel
from tests.ranks import check_on_ranks
from tests.support import ROOT, plain_layers, system_of, whole_graph

BAD = "bad"
# Each with a monitor, from what it remembers and the values of p, q and r to what it remembers next.
MONITORS = {
    "G p": lambda _, p, q, r: 0 if p else BAD,
    "G(p -> X q)": lambda due, p, q, r: BAD if due and not q else p,
    "G(p -> X X q)": lambda due, p, q, r: BAD if due & 2 and not q else due % 2 * 2 + p,
    "G(p -> G q)": lambda on, p, q, r: BAD if (on or p) and not q else on or p,
    "p W q": lambda done, p, q, r: 1 if done or q else 0 if p else BAD,
    "G(p -> (q W r))": lambda on, p, q, r: 0 if r or not (on or p) else 1 if q else BAD,
    "!F(p && X F(q && X F r))": lambda met, *now: met if not now[met] else BAD if met == 2 else met + 1,
    "G p || G q": lambda lost, p, q, r: BAD if (own := lost | (not p) | 2 * (not q)) == 3 else own,
    "G(p || q) && G F r": lambda _, p, q, r: 0 if p or q else BAD,
}
CLOCK = """byte alarm; int low, high;
process Clock { state s; init s; trans
  s -> s { guard low < 20000; effect low = low + 1, alarm = alarm or low == 4; },
  s -> s { guard low == 20000; effect low = 0, high = high + 1; }; }
%s"""
WATCHER = """process N { state q, bad; init q; accept bad; trans q -> q {}, q -> bad { guard alarm; }, bad -> bad {}; }
system async property N;"""
LAMPS = """byte broken, lamp;
process A { state s; init s; trans s -> s { effect lamp = 1 - lamp; }; }
process B { state s; init s; trans s -> s { effect broken = 1; }; }
system async;"""


def least_depth(system, graph, monitor):
    def read(memory, state):
        return state, monitor(memory, *(evaluate(own.condition, state) != 0 for own in system.invariants))

    def successors(node):
        state, memory = node
        return [] if memory == BAD else [read(memory, after) for _, after in graph[state] or [((), state)]]

    layers = plain_layers([read(0, system.initial_states[0])], successors)
    return next((n for n, layer in enumerate(layers) if any(memory == BAD for _, memory in layer)), None)


@pytest.mark.parametrize("seed", range(int(os.environ.get("IOCHECK_TEST_SEEDS", 270))))
def test_the_step_is_that_of_a_plain_search(seed, write, cli, tmp_path, monkeypatch):
    rng, (shape, monitor) = random.Random(seed), list(MONITORS.items())[seed % len(MONITORS)]
    monkeypatch.setattr(tuning.cycles, "FIRST_PROBE_TRANSITIONS", rng.choice([5, 10**6]))
    while True:
        path = write((model := SparseModel(rng)).text())
        # The last term only keeps the atoms apart.
        atoms = [
            f"({model.condition()}) {rng.choice(['and', 'or'])} ({model.condition()}) or {n} == 9"
            for n in range(3)
        ]
        system = system_of(iocheck.load(path, invariant=atoms))
        if graph := whole_graph(system, 1500):
            depth = least_depth(system, graph, monitor)
            if (depth or 0) > 1 or rng.random() < 0.05:
                break
    formula = re.sub("[pqr]", lambda name: f'"{atoms["pqr".index(name[0])]}"', shape)
    problem, trace = iocheck.load(path, ltl=formula), tmp_path / "trace.json"
    verdict = iocheck.check(problem, iocheck.Options(algorithm="owcty")).verdict
    for ranks, fair in ((1, False), (1, True), (3, seed % 2 == 0)):
        report = check_on_ranks(problem, [iocheck.Options(fair=fair, trace=trace)] * ranks)
        assert report.violated_at == depth
        if depth is not None or not fair:
            assert report.verdict == verdict
        if depth is not None:
            assert f"At step {depth} " in cli("replay", path, trace)[1]
    assert iocheck.check(problem, iocheck.Options(por=True)).verdict == verdict


def random_text(rng, depth, is_safe):
    if depth == 0:
        return rng.choice(["a", "b", "!a", "!b"])
    if rng.random() < 0.45:
        return f"{rng.choice('XG' if is_safe else 'XXGGF!')}({random_text(rng, depth - 1, is_safe)})"
    left, right = random_text(rng, depth - 1, is_safe), random_text(rng, rng.randrange(depth), is_safe)
    operators = ["&&", "||", "W", "R"] if is_safe else ["&&", "||", "->", "U", "W", "R", "<->"]
    return f"({left}) {rng.choice(operators)} ({right})"


def model_of(word):
    """Its one run spells the word, and then repeats the last letter."""
    values = [(f"a = {letter & 1}", f"b = {letter >> 1}") for letter in word]
    steps = (
        f"s -> s {{ guard n == {n}; effect n = n + 1, {a}, {b}; }}" for n, (a, b) in enumerate(values[1:])
    )
    return f"byte n, {', '.join(values[0])}; process P {{ state s; init s; trans {', '.join(steps)}; }} system async;"


@pytest.mark.parametrize("seed", range(60))
def test_the_prefix_is_bad_and_for_a_safety_formula_the_shortest(seed, load):
    """By the formula's definition, on all short ways to go on."""
    rng, is_safe = random.Random(seed), seed % 2 == 0
    words = [list(word) for length in (1, 2, 3, 4) for word in itertools.product(range(4), repeat=length)]
    tails = [(word, loop) for word in words for loop in range(len(word))]
    for _ in range(8):
        text = f"(a || !a) && (b || !b) && ({random_text(rng, 3, is_safe)})"
        formula, word = parsed(text)[0], [rng.randrange(4) for _ in range(5)]
        found = iocheck.check(load(model_of(word), ltl=text)).violated_at
        word += word[-1:] * 4

        def is_bad(step, formula=formula, word=word):
            return not any(holds_on(formula, word[: step + 1] + t, step + 1 + loop) for t, loop in tails)

        assert found is None or is_bad(found), (text, word)
        if is_safe:
            assert not any(map(is_bad, range(9 if found is None else found))), (text, word)


@pytest.mark.parametrize(("end", "options"), [("system async;", ["--ltl", "G !alarm"]), (WATCHER, [])])
def test_without_a_short_loop_the_trace_is_a_bad_prefix(cli, write, tmp_path, end, options):
    model, trace = write(CLOCK % end), tmp_path / "trace.json"
    code, out, _ = cli("run", model, *options, "--json", "--trace", trace)
    report = json.loads(out)
    assert (code, report["reason"], report["violated_at"], report["states"]) == (1, "bad-prefix", 4, 5)
    assert (
        cli("replay", model, trace)[0]
        == cli("draw", model, "--trace", trace, "-o", tmp_path / "t.html")[0]
        == 0
    )
    saved = json.loads(trace.read_text())
    trace.write_text(json.dumps(saved | {"steps": saved["steps"][:-1]}))
    assert "may still hold" in cli("replay", model, trace)[2]


def test_a_bad_prefix_of_format_4_replays(cli, write):
    assert (
        "At step 4 " in cli("replay", write(CLOCK % "system async;"), ROOT / "tests/fixtures/trace-4.json")[1]
    )


@pytest.mark.parametrize("options", [[], ["--fair"]])
def test_scripts_get_a_lasso_and_people_the_prefix(cli, write, options):
    arguments = "run", write(LAMPS), "--ltl", "G !broken", *options
    report, shown = json.loads(cli(*arguments, "--json")[1]), cli(*arguments)[1]
    assert (report["reason"], report["violated_at"], report["trace"]["loop_start"] >= 1) == (
        "accepting-cycle",
        1,
        True,
    )
    assert (re.findall(r"^ +(\d+)  ", shown, re.M), "fair" in shown, "loop" in shown) == (
        ["0", "1"],
        False,
        False,
    )


@pytest.mark.parametrize(
    ("formula", "code", "says"),
    [
        ("G n < 3", 1, "At step 3 the property is violated"),
        ("G(n > 0 -> X n < 5)", 1, "At step 5 the property is violated"),
        ("G F n == 1", 1, "this loop violates the property"),
        ("F G n == 6", 0, "holds on this run"),
        ("F n == 2", 0, "holds on every run that begins with this walk"),
    ],
)
@pytest.mark.parametrize("start", range(4))
def test_a_walk_says_what_it_decides(cli, write, tmp_path, formula, code, says, start):
    model = write(
        "byte n; process P { state s; init s; trans s -> s { guard n < 6; effect n = n + 1; }; } system async;"
    )
    walk = "simulate", model, "--ltl", formula, "--seed", start, "--trace", tmp_path / "walk.json"
    status, out, _ = cli(*walk, "--random", 20)
    assert (status, says in out, cli("replay", model, tmp_path / "walk.json")[0]) == (code, True, 0)
    status, out, _ = cli(*walk, "--random", 1)
    assert (status, "does not decide the property" in out) == (0, True)
