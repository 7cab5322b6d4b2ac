"""Formulas with many assumptions."""

import json
import random

import pytest

import iocheck
from iocheck import tuning
from iocheck.api import subject_of
from iocheck.ltl.formula import Formula, holds_on
from iocheck.ltl.translate import translate, translated
from iocheck.text import limits
from tests.ltl.test_formulas import accepts, parsed, random_formula
from tests.support import ROOT


def with_fairness(rng, depth):
    if depth == 0 or rng.random() < 0.2:
        inner = random_formula(rng, rng.choice([0, 0, 0, 1, 2]))
        for operator in rng.choice(["GF", "GF", "FG", "FG", "G", "F", ""]):
            inner = Formula(operator, (inner,))
        return inner
    operator = rng.choice(["&&", "&&", "&&", "||", "->", "->", "<->", "xor", *"!XFGUWRM"])
    return Formula(
        operator, tuple(with_fairness(rng, depth - 1) for _ in range(1 if operator in "!XFG" else 2))
    )


@pytest.mark.parametrize("seed", range(30))
def test_the_gentle_automaton_accepts_exactly_the_lassos_of_its_formula(seed):
    rng = random.Random(seed)
    for _ in range(25):
        formula, negated = with_fairness(rng, rng.randint(1, 3)), rng.random() < 0.5
        automaton = translated(formula, negated, gentle=True, steps=limits.TRANSLATION_STEPS)
        for _ in range(20):
            word = [rng.randrange(8) for _ in range(rng.randint(1, 5))]
            start = rng.randrange(len(word))
            truth = holds_on(formula, word, start)
            assert accepts(automaton, formula, word, start) == (truth != negated), (
                formula,
                word,
                start,
            )


@pytest.mark.parametrize(
    ("assumption", "count", "states"),
    [
        ("GF a{0}", 20, 22),
        ("(FG a{0} -> GF b{0})", 20, 22),
        ("GF(a{0} -> b{0} && c{0})", 20, 22),
        ("G(G a{0} -> F b{0})", 20, 22),
        ("G(a{0} || b{0})", 20, 2),
        ("(GF a{0} -> GF b{0})", 6, 258),
    ],
)
def test_assumptions_cost_few_states_and_little_work(monkeypatch, assumption, count, states):
    monkeypatch.setattr(limits, "TRANSLATION_STEPS", 3_000_000)
    formula, atoms = parsed(f"({' && '.join(map(assumption.format, range(count)))}) -> G(p -> F q)")
    automaton, rng = translate(formula, negated=True), random.Random(0)
    assert len(automaton.edges) <= states and automaton.size[1] <= 4 * states
    for _ in range(20):
        # Late letters lack `q`, the last atom, so many of these are counterexamples.
        word = [rng.getrandbits(len(atoms) - (n > 0)) | rng.getrandbits(len(atoms) - 1) for n in range(4)]
        assert accepts(automaton, formula, word, 1) != holds_on(formula, word, 1)


def test_guards_that_are_kept_whole_give_the_same_verdicts(monkeypatch, cli, tmp_path):
    model, rng = ROOT / "tests/cases/door.dve", random.Random(1)
    atoms = ["Door.locked", "tries == 2", "log[1]", "Door.open", "tries", "true"]

    def guard():
        return f"({rng.choice(atoms)} {rng.choice(['&&', '||', '->', '<->', 'xor'])} !({rng.choice(atoms)}))"

    for _ in range(20):
        text = f"{rng.choice(['G', 'F', 'FG', 'X'])} {guard()} {rng.choice(['->', '&&', 'U'])} X {guard()}"
        verdict = iocheck.check(iocheck.load(model, ltl=text)).exit_code
        with monkeypatch.context() as patch:
            patch.setattr(tuning.analyses, "FIRST_TRANSLATION_WORK", 0)
            assert cli("run", model, "--ltl", text, "--trace", tmp_path / "t.json")[0] == verdict
        assert not verdict or cli("replay", model, tmp_path / "t.json")[0] == 0


def test_a_stored_trace_with_compound_guards_replays(cli):
    model, trace = ROOT / "tests/cases/twelve.dve", ROOT / "tests/fixtures/trace-2.json"
    saved = json.loads(trace.read_text())
    assert (saved["version"], cli("replay", model, trace)[0]) == (2, 0)
    assert (
        subject_of(iocheck.load(model, ltl=saved["settings"]["ltl"])).settings()["tests"]
        == saved["settings"]["tests"]
    )
