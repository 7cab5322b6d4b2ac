"""Failures that lie too deep for the layers are found by random walks."""

import pytest

import iocheck
from iocheck import tuning
from iocheck.search import walks
from tests.ranks import check_on_ranks

# Five counters have over 40^5 states, and only the last ones are wrong. With `_last`, no order is left out.
COUNTERS = """byte done
active [N] proctype Count() {
  short n
  do
  :: n < 20 -> n++
  :: else -> break
  od
  done++
}
init { done == N && _last <= N; END }
"""


@pytest.fixture(autouse=True)
def early_walks(monkeypatch):
    monkeypatch.setattr(tuning.walks, "FIRST_TRANSITIONS", 2000)


def counters(write, end, count=5, **reading):
    return iocheck.load(write(COUNTERS, "m.pml"), defines={"N": count, "END": end}, **reading)


@pytest.mark.parametrize(
    ("end", "reason"),
    [("assert(false)", "assertion"), ("false", "deadlock"), ("done = 1 / (done - N)", "model-error")],
)
def test_a_deep_failure_has_a_trace_that_replays(write, cli, tmp_path, end, reason):
    trace = tmp_path / "t.json"
    report = iocheck.check(counters(write, end), iocheck.Options(trace=trace))
    assert (report.reason, report.algorithm, report.complete) == (reason, "walk", False)
    assert report.states < 100_000 and len(report.trace.steps) > 200
    assert cli("replay", tmp_path / "m.pml", trace)[0] == 0


def test_an_invariant_is_watched_and_an_allowed_deadlock_is_not(write):
    report = iocheck.check(counters(write, "false", invariant="done < 5", no_deadlock=True))
    assert (report.reason, report.algorithm) == ("invariant", "walk")
    report = iocheck.check(counters(write, "false", count=3, no_deadlock=True))
    assert report.verdict == "holds" and "walk" in {phase.name for phase in report.phases}


def test_shortest_takes_no_walk(write):
    report = iocheck.check(counters(write, "assert(false)", count=3), iocheck.Options(shortest=True))
    assert report.algorithm == "bfs"
    # Each counter takes 40 steps to count, one to leave its loop and one to say so. Then init waits.
    assert len(report.trace.steps) - 1 == 3 * 42 + 1


def test_ranks_take_the_same_walk(write):
    problem = counters(write, "assert(false)")
    assert check_on_ranks(problem, [iocheck.Options()] * 3).reason == "assertion"


def test_the_trace_is_shortened_by_states_that_lag(write, monkeypatch):
    monkeypatch.setattr(tuning.keys, "WALK_STATES", 2)
    monkeypatch.setattr(tuning.keys, "LEAST_LAGGING_STATES", 1)
    monkeypatch.setattr(tuning.keys, "REWRITTEN_STATES_PER_SOUGHT_KEY", 0)
    plain, lagged = walks.catch_up, []
    monkeypatch.setattr(walks, "catch_up", lambda *given: lagged.extend(given[2].lagging) or plain(*given))
    report = iocheck.check(counters(write, "assert(false)"))
    assert (report.reason, report.algorithm, bool(lagged)) == ("assertion", "walk", True)
