"""The reductions against the plain search. IOCHECK_TEST_SEEDS sets the number of random models."""

import json
import os

import pytest

import iocheck
from iocheck import tuning
from iocheck.core.work import TooLarge
from tests.promela.litmus import GLOBALS, LITMUS
from tests.promela.reducing import PLAIN, SETTINGS, compared, options

SEEDS = range(int(os.environ.get("IOCHECK_TEST_SEEDS", 24)))
ALL = ["partial-order", "merging", "dead-variables"]
RING = """
chan ring[N] = [2] of { byte };
byte done;
proctype node(chan from, to; byte me) {
  byte got;
  to!me;
  do
  :: from?got -> if :: got > me -> to!got :: got == me -> done++; assert(me == N - 1) :: else fi
  od
}
init { byte i; atomic { for (i : 0 .. N - 1) { run node(ring[i], ring[(i + 1) % N], i) } } }
"""
# After some layers it needs more processes than its text lets anyone foresee.
GROWING = """
byte x, y;
proctype link(byte n) { if :: n < 9 -> run link(n + 1) :: else -> x = 1 fi; end: false }
active proctype other() { do :: y < 5 -> y++ :: x == 1 -> break od }
init { y == 5; run link(0) }
"""


@pytest.fixture
def promela(write):
    return lambda text, **reading: iocheck.load(write(text, "model.pml"), **reading)


def notes_of(problem, **more):
    notes = []
    report = iocheck.check(problem, options(**more), progress=lambda own: own.note and notes.append(own.note))
    return report, notes


@pytest.mark.parametrize("name", LITMUS)
def test_no_order_that_matters_is_lost(name, promela):
    litmus = LITMUS[name]
    # Which process a wrong reduction would prefer depends on their numbers.
    for bodies in dict.fromkeys([tuple(litmus.bodies), tuple(reversed(litmus.bodies))]):
        problem = promela(litmus.text(bodies), **{"no_deadlock": True, **(litmus.reading or {})})
        for setting in (PLAIN, SETTINGS["all"], SETTINGS["partial-order"]):
            assert iocheck.check(problem, options(fair=litmus.fair, **setting)).reason == litmus.reason, (
                setting
            )


@pytest.mark.parametrize("seed", SEEDS)
def test_each_reduction_gives_the_plain_answers(seed, tmp_path):
    text, wrong = compared(seed, tmp_path)
    assert not wrong, text


@pytest.mark.parametrize(
    ("text", "without", "states"),
    [
        # Before and after the choice, after the skip, at the end, and gone.
        ("init { byte v; select(v : 0 .. 9); skip }", "merging,partial-order", 4),
        ("byte log[9]; init { byte v; select(v : 0 .. 8); log[v] = 1 }", "merging,partial-order", 1 + 9 + 2),
        (
            "chan c = [1] of { byte }; init { byte v; select(v : 0 .. 2); c!v; c?v }",
            "merging,partial-order",
            5,
        ),
        ("init { byte v; for (v : 1 .. 20) { skip } }", "dead-variables,partial-order", 2),
        (
            "byte a[3]; active [3] proctype P() { a[_pid] = 1; a[_pid]++; assert(a[_pid] == 2) }",
            "merging",
            13,
        ),
    ],
)
def test_what_does_not_matter_is_not_stored(text, without, states, promela):
    assert iocheck.explore(promela(text), options(without=without)).states == states


def test_an_array_that_a_loop_fills_is_dead_before_it(promela):
    text = """byte x; active proctype A() { do :: x = (x + 1) % 3 od }
    active proctype B() { byte i, copy[3]; do
      :: atomic { for (i : 0 .. 2) { copy[i] = x } }; atomic { for (i : 0 .. 2) { assert(copy[i] + x < 5) } }
    od }"""
    assert iocheck.explore(promela(text), options()).states == 3 + 3 * 3


def test_long_local_loops_take_turns(promela):
    text = "active [2] proctype P() { int i; for (i : 1 .. 5000) { skip }; assert(_pid) }"
    report = iocheck.check(promela(text), options())
    assert report.states < 20 and len(report.trace.steps) > 15_000


def test_a_ring_of_channels_takes_few_states(promela):
    report = iocheck.check(promela(RING, defines={"N": 12}, no_deadlock=True), options())
    assert (report.verdict, report.reductions, report.reduced) == ("holds", ALL, True)
    assert report.states < 200


def test_the_channels_of_an_older_process_are_as_good_as_global(promela):
    text = """proctype A(chan c) { c!1; c!2; c!3 } proctype B(chan c) { byte v; c?v; c?v; c?v }
    init { chan c = [3] of { byte }; atomic { run A(c); run B(c) } }"""
    report = iocheck.explore(promela(text), options(without="merging"))
    assert report.transitions == report.states - 1


def test_a_trace_has_every_statement_and_every_true_value(promela, cli, tmp_path):
    text = "byte unread, x; init { byte v = 7; unread = 5; v++; x = v; v = 1; unread++; assert(x == 0) }"
    plain, reduced = (iocheck.check(promela(text), options(**own)).trace for own in (PLAIN, {}))
    assert reduced.to_dict() == plain.to_dict()
    assert reduced.steps[-1].state["unread"] == 6
    (tmp_path / "trace.json").write_text(json.dumps(reduced.to_dict()))
    assert cli("replay", tmp_path / "model.pml", tmp_path / "trace.json")[0] == 0


def test_a_lasso_comes_back_to_the_true_values(promela):
    text = "byte x, a, b; int n; active proctype P() { do :: b = a; a = x; x = 1 :: x == 2 -> n++ od }"
    trace = iocheck.check(promela(text, ltl="<> (x == 2)"), options()).trace
    assert trace.steps[-1].state == trace.steps[trace.loop_start].state
    assert trace.steps[-1].state["b"] == 1


def test_a_counter_in_a_loop_stays_live(promela):
    text = "byte x; unsigned n : 3; active proctype P() { do :: n++; x = 1 - x od }"
    cycling, safety = (
        iocheck.explore(promela(text, **own), options()) for own in ({"ltl": "[] <> (x < 2)"}, {})
    )
    assert cycling.states >= 8 > safety.states


@pytest.mark.parametrize(
    ("reading", "more", "applied", "says"),
    [
        ({}, {"plain": True}, [], None),
        ({}, {"without": "merging"}, ["partial-order", "dead-variables"], None),
        ({}, {"shortest": True}, ["dead-variables"], None),
        ({}, {"fair": True}, ALL, None),
        ({"ltl": "[] <> x"}, {}, ALL, None),
        ({"ltl": "[] <> x"}, {"fair": True}, ["merging", "dead-variables"], "fair runs"),
        (
            {"ltl": "X x"},
            {},
            ["dead-variables"],
            "partial order reduction or merging: the property is not stutter",
        ),
        ({"ltl": "[] a[x] == 0"}, {}, ["dead-variables"], "may fail"),
    ],
)
def test_the_report_and_a_note_say_what_was_left_out(reading, more, applied, says, promela):
    report, notes = notes_of(promela(f"{GLOBALS} active [2] proctype P() {{ x = 1 }}", **reading), **more)
    assert (report.reductions, report.reduced) == (applied, bool(applied))
    assert [says in note for note in notes if "searching without" in note] == ([True] if says else [])


def test_a_never_claim_of_spin_is_known_to_be_blind_to_stuttering(promela):
    text = """chan q = [1] of { bit }; active proctype P() { chan c = q; do :: c!1; L: c?1 od }
    never { do :: !(P:c == 1 && q??[1]) -> goto accept :: true od; accept: do :: !(P:c == 1 && q??[1]) od }"""
    assert iocheck.check(promela(text), options()).reductions == ALL


@pytest.mark.parametrize("limit", ["LIVENESS_WORK", "MOST_ITEMS"])
def test_a_model_too_large_for_the_analysis_is_searched_plainly(limit, promela, monkeypatch):
    monkeypatch.setattr(tuning.analyses, limit, 3)
    report, notes = notes_of(promela(RING, defines={"N": 3}, no_deadlock=True))
    assert (report.verdict, report.reductions) == ("holds", [])
    assert any("without reductions: the model is too large" in note for note in notes)


def test_dead_variables_are_still_cleared_if_only_the_footprints_are_too_large(promela, monkeypatch):
    def too_large(*_):
        raise TooLarge

    monkeypatch.setattr("iocheck.reduction.general.plan.Footprints", too_large)
    report, notes = notes_of(promela(RING, defines={"N": 3}, no_deadlock=True))
    assert (report.verdict, report.reductions) == ("holds", ["dead-variables"])
    assert any("or merging: the model is too large" in note for note in notes)


def test_footprints_that_share_bits_or_take_several_words_give_the_same(promela, monkeypatch):
    problem = promela(RING, defines={"N": 70}, no_deadlock=True)
    assert iocheck.check(problem, options()).verdict == "holds"
    monkeypatch.setattr(tuning.analyses, "MOST_FOOTPRINT_BITS", 2)
    small = promela(RING, defines={"N": 4})
    assert iocheck.explore(small, options()).deadlocks == 1


def test_coverage_is_given_only_where_it_is_exact(promela):
    text = "byte x; init { skip; x = 1; skip; x = 2; x == 3; x = 4 }"
    unreached = [iocheck.explore(promela(text), options(**own)).unreached for own in (PLAIN, {})]
    assert unreached[0] == unreached[1] != []
    blocking = promela(text + " never { do :: x == 0 od }")
    assert iocheck.check(blocking, options()).coverage is None


def test_several_invariants_share_one_reduced_search(promela, cli, tmp_path):
    promela("byte x, y; active proctype P() { x = 1; x = 0; y = 1; y = 0 }")
    asked = [word for own in ("x == 0", "y == 0", "x + y < 2") for word in ("--invariant", own)]
    _, out, _ = cli("run", tmp_path / "model.pml", *asked, "--json")
    assert [json.loads(line)["verdict"] for line in out.splitlines()] == ["violated", "violated", "holds"]


def test_a_search_begins_anew_when_its_system_grows(promela, monkeypatch):
    monkeypatch.setattr(tuning.code, "STATES_WORTH_A_NOTE", 1)
    report, notes = notes_of(promela(GROWING, invariant="x == 0"))
    assert report.reason == "invariant" and any("begins anew" in note for note in notes)


def test_invariants_that_failed_before_the_system_grew_are_reported(promela, cli, tmp_path):
    promela(GROWING)
    asked = [word for own in ("y < 2", "x == 0", "y < 9") for word in ("--invariant", own)]
    _, out, _ = cli("run", tmp_path / "model.pml", *asked, "--json")
    assert [json.loads(line)["verdict"] for line in out.splitlines()] == ["violated", "violated", "holds"]


def test_an_invariant_may_fail_where_a_step_that_is_left_out_needs_a_process(promela, cli, tmp_path):
    promela("""bit a, b; byte n; proctype W() { end: false }
    active proctype S() { byte i; do :: atomic { i < n -> run W(); i++ } :: atomic { i == 4 -> a = 1; break } od; run W() }
    active proctype T() { atomic { n = 4; a == 1 }; if :: skip :: skip fi; end: false }""")
    _, out, _ = cli("run", tmp_path / "model.pml", "--invariant", "a == 0", "--invariant", "b == 0", "--json")
    assert [json.loads(line)["verdict"] for line in out.splitlines()] == ["violated", "holds"]


def test_a_reduced_search_resumes_at_each_safe_point(promela):
    problem = promela(GROWING)
    whole = iocheck.explore(problem, options())
    stops = 0
    while (report := iocheck.explore(problem, options(max_time=0, resume=True))).verdict == "incomplete":
        stops += 1
    assert stops > 2 and (report.states, report.transitions) == (whole.states, whole.transitions)


def test_a_checkpoint_belongs_to_its_reductions(promela):
    problem = promela(GROWING)
    assert iocheck.explore(problem, options(max_time=0)).verdict == "incomplete"
    assert not iocheck.explore(problem, options(resume=True, without="merging")).resumed


@pytest.mark.parametrize(
    ("given", "says"),
    [
        ({"without": "merge"}, "merging"),
        ({"without": ["merging"]}, "commas"),
        ({"without": "partial-order", "por": True}, "contradict"),
    ],
)
def test_a_wrong_name_of_a_reduction_is_refused(given, says):
    with pytest.raises(iocheck.InputError, match=says):
        iocheck.Options(**given)
