"""What can be asked of a Promela model, and that all else works with one."""

import io
import json
import random
import re
import threading

import pyarrow.parquet as pq
import pytest

import iocheck
from benchmarks.measuring import METHODS
from iocheck import tuning
from iocheck.ltl.hoa import read_hoa
from iocheck.text.source import Source
from tests.ranks import check_on_ranks
from tests.support import MODELS, ROOT, on_cycles, plain_layers

COMMIT, WAKEUP = MODELS / "two_phase_commit.pml", MODELS / "lost_wakeup.pml"
# Each process starts the next, and has a channel of its own.
CHAIN = """byte deepest
proctype Link(chan up; byte depth) {
  chan own = [1] of { byte };
  deepest = depth
  if
  :: depth < 11 -> run Link(own, depth + 1); own?_
  :: skip
  fi
  up!depth
}
init { chan own = [1] of { byte }; run Link(own, 1); own?1 }
"""
LAMPS = """byte lamp, broken;
process A { state s; init s; trans s -> s { effect lamp = 1 - lamp; }; }
process B { state s, t; init s; trans s -> t { effect broken = 1; }; }
system async;"""
NEVER_BROKEN = """#define ok (broken == 0)
never { /* [] ok */
accept_init:
  do
  :: (ok) -> goto accept_init
  od;
}"""
HOA = """HOA: v1 name: "GF on & G !broken" States: 1 Start: 0 AP: 2 "lamp == 1" "broken"
acc-name: generalized-Buchi 2 Acceptance: 2 Inf(0)&Inf(1) properties: trans-labels trans-acc
--BODY-- State: 0 [0&!1] 0 {0} [!0&!1] 0 {1} --END--"""


def reports(cli, *arguments):
    code, out, _ = cli(*arguments, "--json")
    return code, [json.loads(line) for line in out.splitlines()]


def test_each_claim_has_a_report(cli):
    code, (first, second) = reports(cli, "run", COMMIT)
    assert (code, first["property_name"], first["verdict"], first["language"]) == (
        1,
        "agreement",
        "holds",
        "promela",
    )
    assert (second["property_name"], second["reason"]) == ("termination", "accepting-cycle")
    assert reports(cli, "run", COMMIT, "--property", "agreement")[0] == 0


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (["--safety"], "deadlock"),
        (["--safety", "--no-deadlock", "--plain"], None),
        (["--no-deadlock", "--invariant", "committed > 0 -> aborted == 0"], None),
        (["--no-deadlock", "--invariant", "len(votes) < N"], "invariant"),
        (["--ltl", "G (votes?[no] -> G (committed == 0))"], None),
        (["--ltl", "[] committed == 0"], "accepting-cycle"),
        (["--non-progress"], None),
    ],
)
def test_options(cli, options, reason):
    assert [report["reason"] for report in reports(cli, "run", COMMIT, *options)[1]] == [reason]


def test_options_in_a_config_and_a_sweep(cli, write, tmp_path):
    config = write("safety = true\nno-deadlock = true\nplain = true\nlanguage = 'promela'", "c.toml")
    assert cli("run", COMMIT, "--config", config)[0] == 0
    sweep = write(f"models = ['{WAKEUP}']\ndefines = [['BROADCAST'], {{SIZE = 1}}]\ninclude = '.'", "s.toml")
    cli("sweep", sweep, "-o", tmp_path / "s.parquet")
    assert pq.read_table(tmp_path / "s.parquet")["verdict"].to_pylist() == ["holds", "violated"]


@pytest.mark.parametrize(
    "options", [["--safety", "--ltl", "[] true"], ["--non-progress", "--deadlock"], ["--plain", "--por"]]
)
def test_options_that_contradict_each_other(cli, options):
    assert cli("run", COMMIT, *options)[0] == 2


def test_por_is_the_default(cli):
    with_por, default = (reports(cli, "explore", COMMIT, *more)[1][0] for more in (["--por"], []))
    assert with_por["states"] == default["states"] and "partial-order" in default["reductions"]


@pytest.mark.parametrize(("mode", "algorithm"), METHODS)
def test_every_algorithm(mode, algorithm):
    def verdict(fair, **reading):
        problem = iocheck.load(WAKEUP, defines={"BROADCAST": None}, **reading)
        return iocheck.check(problem, iocheck.Options(mode=mode, algorithm=algorithm, fair=fair)).verdict

    assert verdict(False, ltl="[] <> (items == 0)") == "holds"
    assert verdict(True, ltl="[] (asleep[0] -> <> !asleep[0])") == "holds"
    assert verdict(True, ltl="<> [] !locked") == "violated"


def test_a_trace_shows_statements_names_messages_and_output(cli, tmp_path):
    trace = tmp_path / "t.json"
    out = cli("run", COMMIT, "--safety", "--trace", trace)[1]
    for line in (
        "init[0]  line 26: run Worker(to_worker[i])",
        "to_worker[0] = [[prepare]]",
        "prints: decided to ",
    ):
        assert line in out
    assert "blocked: Worker[1]  line 18: orders?commit" in out
    saved = json.loads(trace.read_text())
    assert (saved["version"], saved["steps"][1]["state"]["Worker[2].orders"]) == (5, "to_worker[1]")
    assert "The trace fits" in cli("replay", COMMIT, trace)[1]
    for name, text in (("t.svg", "to_worker[1](prepare)"), ("t.html", "the coordinator crashes")):
        assert cli("draw", COMMIT, "--trace", trace, "-o", tmp_path / name)[0] == 0
        assert text in (tmp_path / name).read_text()
    places = re.findall(r'<text (x="\d+" y="\d+")', (tmp_path / "t.svg").read_text())
    assert len(set(places)) == len(places) > 20


def test_a_trace_of_format_5_replays(cli):
    assert cli("replay", COMMIT, ROOT / "tests/fixtures/trace-5.json")[0] == 0


def test_a_cycle_without_progress_replays(cli, write, tmp_path):
    model = write("bit x; active proctype P() { do :: x = !x :: x -> progress: skip od }", "m.pml")
    _, (report,) = reports(cli, "run", model, "--non-progress", "--trace", tmp_path / "t.json")
    assert (report["reason"], report["constant_propositions"]) == ("non-progress-cycle", [])
    assert "passes no 'progress' label" in cli("replay", model, tmp_path / "t.json")[1]


def test_coverage_lists_the_statements_that_are_never_reached(cli, write):
    model = write(
        "proctype Q() { skip }\nactive [2] proctype P() {\nif :: _pid < 2\n:: else ->\nrun Q() fi }", "m.pml"
    )
    _, (report,) = reports(cli, "run", model)
    idle = [
        (entry["process"], entry["line"], entry["text"]) for entry in report["coverage"] if not entry["fired"]
    ]
    assert idle == [("Q", 1, "skip"), ("Q", 1, "-end-"), ("P", 4, "else"), ("P", 5, "run Q()")]
    assert "never    line 5: run Q()" in cli("run", model, "--coverage")[1]


def test_info_drawings_and_saving(cli, tmp_path):
    assert "claims (2): agreement, termination" in cli("info", COMMIT)[1]
    for more in ([], ["--states"]):
        assert cli("draw", COMMIT, *more, "-o", tmp_path / "m.dot")[0] == 0
        assert "Worker" in (tmp_path / "m.dot").read_text()
    _, (report,) = reports(cli, "explore", COMMIT, "--save", tmp_path / "s.parquet")
    table = pq.read_table(tmp_path / "s.parquet")
    assert (table.num_rows, max(table["committed"].to_pylist())) == (report["states"], 2)


@pytest.mark.parametrize("plain", [True, False])
def test_a_system_grows_through_stops_ranks_and_traces(plain, cli, write, tmp_path, monkeypatch):
    model = write(CHAIN, "m.pml")
    monkeypatch.setattr(tuning.analyses, "GUESSED_PROCESSES", 12 if plain else 1)
    whole = iocheck.explore(iocheck.load(model), iocheck.Options(plain=plain))
    assert whole.states > 100
    monkeypatch.setattr(tuning.analyses, "GUESSED_PROCESSES", 1)
    ranks, states = 1, 0
    for _ in range(200):
        stop = threading.Event()
        report = check_on_ranks(
            iocheck.load(model),
            [iocheck.Options(resume=True, merge="always", plain=plain)] * ranks,
            checks=False,
            stop=stop,
            progress=lambda progress, stop=stop: progress.phase == "widen" and stop.set(),
        )
        if report.complete:
            break
        # A widening starts over on other ranks, so it is first left to finish.
        if report.states > states:
            ranks, states = 3 - ranks, report.states
    assert (report.resumed, report.layers, report.coverage) == (True, whole.layers, whole.coverage)
    trace = tmp_path / "t.json"
    invariants = ["--invariant", "deepest < 3", "--invariant", "deepest < 11"]
    _, (first, second) = reports(cli, "run", model, *invariants, "--trace", trace)
    assert [own["trace"]["steps"][-1]["state"]["deepest"] for own in (first, second)] == [3, 11]
    assert cli("replay", model, trace)[0] == 0
    assert (
        iocheck.check(iocheck.load(model, ltl="<> (_nr_pr == 1)"), iocheck.Options(fair=True)).verdict
        == "holds"
    )


def test_a_simulation_grows_too(cli, write, tmp_path, monkeypatch):
    monkeypatch.setattr(tuning.analyses, "GUESSED_PROCESSES", 1)
    model, walk = write(CHAIN, "m.pml"), tmp_path / "walk.json"
    monkeypatch.setattr("sys.stdin", io.StringIO("1\n" * 12 + "print deepest\n"))
    code, out, _ = cli("simulate", model, "--trace", walk)
    assert (code, out.splitlines()[-1]) == (0, "deepest = 4")
    code, out, _ = cli("simulate", model, "--from", walk, "--random", 1000, "--seed", 1)
    assert (code, out.splitlines()[-1]) == (0, "No process can move, and this is a valid end state.")


@pytest.mark.parametrize("text", [NEVER_BROKEN, HOA], ids=["never", "hoa"])
def test_a_given_automaton_serves_any_language(cli, write, tmp_path, text):
    claim, trace = write(text, "claim"), tmp_path / "t.json"
    promela = "byte lamp, broken; active proctype A() { do :: lamp = 1 - lamp od } active proctype B() { broken = 1 }"
    for model in (write(LAMPS), write(promela, "m.pml")):
        assert cli("run", model, "--ltl", claim, "--trace", trace)[0] == 1
        assert cli("replay", model, trace)[0] == cli("info", model, "--ltl", claim)[0] == 0
        assert cli("run", model, "--ltl", claim, "--fair")[0] == 0


def test_a_file_of_several_ltl_blocks(cli, write):
    claims = write("#define on lamp == 1\nltl blinks { [] <> (on) }\nltl { [] (broken == 0) }", "claims.ltl")
    _, listed = reports(cli, "run", write(LAMPS), "--ltl", claims)
    assert [(own["property_name"], own["verdict"]) for own in listed] == [
        ("blinks", "holds"),
        ("ltl_0", "violated"),
    ]


def test_a_formula_groups_as_in_spin_and_warns(write):
    model = write("bit a, b, c; init { skip }", "m.pml")
    problem = iocheck.load(model, ltl="a -> b -> c")
    assert (iocheck.check(problem).verdict, "groups to the left" in problem.warnings[0]) == ("violated", True)


def test_a_premise_that_is_never_true_is_warned_of(cli):
    err = cli("run", COMMIT, "--no-deadlock", "--invariant", "committed > N -> (aborted == 0 -> false)")[2]
    assert "'committed > N' is false in every reachable state" in err
    assert "'(committed > N) && (aborted == 0)' is false" in err


def accepts(edges, starts, sets, word, loop):
    """`edges` gives a state's targets for a letter, each with its sets. Each needed set is a level of a counter."""

    def successors(node):
        state, position, level = node
        following = position + 1 if position + 1 < len(word) else loop
        level %= max(len(sets), 1)
        return [
            (target, following, level + (bool(sets) and sets[level] in marks))
            for target, marks in edges(state, word[position])
        ]

    nodes = set().union(*plain_layers([(start, 0, 0) for start in starts], successors))
    return any(level == len(sets) for _, _, level in on_cycles(nodes, successors))


@pytest.mark.parametrize("seed", range(40))
def test_a_random_hoa_automaton_keeps_its_language(seed):
    rng = random.Random(seed)
    labels = {
        "t": {0, 1, 2, 3},
        "0": {1, 3},
        "!0 & 1": {2},
        "!(0 | 1)": {0},
        "@both | !1": {0, 1, 3},
        "f": set(),
    }
    size, sets = rng.randint(1, 4), rng.sample(range(3), rng.randint(0, 3))
    starts = rng.sample(range(size), rng.randint(1, min(size, 2)))

    def marks():
        return {number for number in range(3) if rng.random() < 0.4}

    own = [marks() if seed % 2 else set() for _ in range(size)]
    table = [
        [(rng.choice(list(labels)), rng.randrange(size), marks()) for _ in range(3)] for _ in range(size)
    ]
    lines = ["HOA: v1", 'AP: 2 "a" "b"', "Alias: @both 0 & 1", *(f"Start: {start}" for start in starts)]
    lines += [f"Acceptance: 3 {' & '.join(f'Inf({number})' for number in sets) or 't'}", "--BODY--"]
    for state, edges in enumerate(table):
        lines.append(f"State: {state} {{{' '.join(map(str, own[state]))}}}")
        lines += [f"[{label}] {target} {{{' '.join(map(str, more))}}}" for label, target, more in edges]
    (given,) = read_hoa(Source("a.hoa", "\n".join([*lines, "--END--"])))

    def written(state, letter):
        return [
            (target, more | own[state]) for label, target, more in table[state] if letter in labels[label]
        ]

    def read(state, letter):
        edges = (e for e in given.automaton.edges[state] if not (e.true & ~letter or e.false & letter))
        return [(edge.target, {0} if state in given.automaton.accepting else set()) for edge in edges]

    for _ in range(30):
        word = [rng.randrange(4) for _ in range(rng.randint(1, 4))]
        loop = rng.randrange(len(word))
        assert accepts(read, [0], [0], word, loop) == accepts(written, starts, sets, word, loop)


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("Inf(0)&Inf(1)", "Fin(0)", "only Büchi acceptance"),
        ("Inf(0)&Inf(1)", "Inf(0)|Inf(1)", "only Büchi acceptance"),
        ("Start: 0", "Start: 0&0", "alternating"),
        ("Start: 0", "", "no 'Start:'"),
        ("[0&!1]", "[2]", "only 2 propositions"),
        ('"broken"', '"borken"', "did you mean 'broken'"),
    ],
)
def test_an_automaton_that_cannot_be_checked_is_refused(cli, write, old, new, says):
    code, _, err = cli("run", write(LAMPS), "--ltl", write(HOA.replace(old, new), "a.hoa"))
    assert (code, says in err, "a.hoa:" in err) == (2, True, True)
