"""Formulas: their syntax, and their automata against a direct evaluation."""

import contextlib
import itertools
import json
import random

import pytest

import iocheck
from iocheck.core.work import TooLarge
from iocheck.ltl import formula as formulas
from iocheck.ltl.formula import Formula, holds_on
from iocheck.ltl.parser import parse_formula
from iocheck.ltl.property_file import Excerpt
from iocheck.ltl.translate import translate
from iocheck.ltl.vocabulary import Members, Vocabulary
from tests.support import MODELS, on_cycles, plain_layers


def parsed(text, processes=()):
    return parse_formula(Excerpt.of("formula", text), Vocabulary(dict.fromkeys(processes, Members())))


def random_formula(rng, depth):
    if depth == 0 or rng.random() < 0.1:
        return (
            Formula(rng.choice(["true", "false"]))
            if rng.random() < 0.08
            else Formula("atom", atom=rng.randrange(3))
        )
    operator = rng.choice(
        ["!", "X", "F", "G", "F", "G", "U", "U", "W", "R", "&&", "||", "&&", "||", "->", "<->"]
    )
    return Formula(
        operator, tuple(random_formula(rng, depth - 1) for _ in range(1 if operator in "!XFG" else 2))
    )


def accepts(automaton, formula, word, loop_start):
    tests = list(enumerate(formulas.tests_of(formula)))
    word = [sum(holds_on(test, [letter], 0) << bit for bit, test in tests) for letter in word]

    def successors(node):
        position, state = node
        following = position + 1 if position + 1 < len(word) else loop_start
        letter = word[position]
        return [
            (following, e.target)
            for e in automaton.edges[state]
            if letter & e.true == e.true and not letter & e.false
        ]

    nodes = set().union(*plain_layers([(0, 0)], successors))
    return any(state in automaton.accepting for _, state in on_cycles(nodes, successors))


def by_definition(formula, word, loop_start, i=0):
    """The textbook's quantifiers, over enough positions to pass every letter."""

    def at(operand, position):
        folded = (
            position
            if position < len(word)
            else loop_start + (position - loop_start) % (len(word) - loop_start)
        )
        return by_definition(formula.operands[operand], word, loop_start, folded)

    future = range(i, i + len(word) + 1)
    return {
        "atom": lambda: bool(word[i] >> formula.atom & 1),
        "true": lambda: True,
        "false": lambda: False,
        "!": lambda: not at(0, i),
        "&&": lambda: at(0, i) and at(1, i),
        "||": lambda: at(0, i) or at(1, i),
        "->": lambda: not at(0, i) or at(1, i),
        "<->": lambda: at(0, i) == at(1, i),
        "X": lambda: at(0, i + 1),
        "F": lambda: any(at(0, j) for j in future),
        "G": lambda: all(at(0, j) for j in future),
        "U": lambda: any(at(1, j) and all(at(0, k) for k in range(i, j)) for j in future),
        "W": lambda: all(at(0, j) or any(at(1, k) for k in range(i, j + 1)) for j in future),
        "R": lambda: all(at(1, j) or any(at(0, k) for k in range(i, j)) for j in future),
    }[formula.operator]()


@pytest.mark.parametrize("seed", range(40))
def test_an_automaton_accepts_exactly_the_lassos_that_satisfy_its_formula(seed):
    rng = random.Random(seed)
    for _ in range(25):
        depth, negated = rng.randint(1, 4), rng.random() < 0.5
        formula = random_formula(rng, depth)
        automaton = translate(formula, negated=negated)
        for _ in range(20):
            word = [rng.randrange(8) for _ in range(rng.randint(1, 6))]
            loop_start = rng.randrange(len(word))
            truth = holds_on(formula, word, loop_start)
            assert accepts(automaton, formula, word, loop_start) == (truth != negated), (
                formula,
                word,
                loop_start,
            )
            assert depth > 3 or truth == by_definition(formula, word, loop_start)


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("GFcs0", "G (F cs0)"),
        ("!p0U(p0&&co)", "(!p0) U (p0 && co)"),
        ("[]<>a V b", "(G F a) R b"),
        ("a U b W c", "a U (b W c)"),
        ("a && b U c || d", "(a && (b U c)) || d"),
        ("a -> b -> c <-> d", "(a -> (b -> c)) <-> d"),
        ("Xtrue", "X (true)"),
    ],
)
def test_precedence(text, meaning):
    assert parsed(text)[0] == parsed(meaning)[0]


def test_a_process_may_be_named_like_operators():
    formula, atoms = parsed("GFork.free && FGP.s", {"Fork", "P"})
    assert formula == parsed("G a && F G b")[0]
    assert [atom.text for atom in atoms] == ["Fork.free", "P.s"]


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("F a", 1),
        ("G F a", 2),
        ("G(a -> F b)", 2),
        ("F G a", 2),
        ("a U b", 2),
        ("G a || !G a", 1),
        ("GFa && GFb -> GFc", 4),
    ],
)
def test_automata_are_small(text, states):
    assert len(translate(parsed(text)[0], negated=True).edges) == states


@pytest.mark.parametrize(
    ("formula", "verdict"),
    [
        ("G !(A.critical && B.critical)", "holds"),
        ('G(A.critical -> "locked == 1")', "holds"),
        ("G(A.waiting -> F A.critical)", "violated"),
        ("G F (A.critical || B.critical)", "holds"),
        ("A.idle && X (A.waiting || B.critical)", "holds"),
        ("X A.waiting", "violated"),
        ("F G B.idle", "violated"),
        ("true", "holds"),
        ("false", "violated"),
    ],
)
def test_a_formula_replaces_the_property_process(cli, formula, verdict):
    _, out, err = cli("run", MODELS / "spin_lock.dve", "--ltl", formula, "--json")
    assert json.loads(out)["verdict"] == verdict
    assert "Starves is replaced" in err


def test_each_property_of_a_file_in_turn(cli):
    arguments = ["run", MODELS / "spin_lock.dve", "--ltl-file", MODELS / "spin_lock.ltl", "--json"]
    code, out, _ = cli(*arguments)
    reports = [json.loads(line) for line in out.splitlines()]
    assert (code, [(r["property"], r["verdict"]) for r in reports]) == (
        1,
        [(1, "holds"), (2, "violated"), (3, "holds")],
    )
    assert cli(*arguments, "--property", "3")[0] == 0
    assert cli(*arguments, "--ltl", "G F a_in")[0] == 1
    assert "has 3, numbered from 1" in cli(*arguments, "--property", "0")[2]


@pytest.mark.parametrize(
    ("formula", "column", "message"),
    [
        ("G (A.idle", 10, "expected ')'"),
        ("G A.idel", 5, "did you mean 'idle'"),
        ("G Q.idle", 3, "unknown process 'Q'"),
        ('G "lockd"', 4, "did you mean 'locked'"),
        ("G lockd", 3, "did you mean 'locked'"),
        ('G "locked', 3, "never closed"),
        ("A.idle A.idle", 8, "expected an operator"),
        ("", 1, "expected a formula"),
    ],
)
def test_errors_in_formulas_are_located(cli, formula, column, message):
    code, _, err = cli("run", MODELS / "spin_lock.dve", "--ltl", formula)
    assert (code, err.split(" ")[0]) == (2, f"--ltl:1:{column}:")
    assert message in err


def test_an_error_in_a_property_file_is_located(cli, write):
    path = write("a comment\n#define up (lokced > 0)\n#property G up\n", "p.ltl")
    assert cli("run", MODELS / "spin_lock.dve", "--ltl-file", path)[2].startswith(f"{path}:2:13: error")


def test_an_invariant_has_a_shortest_trace():
    problem = iocheck.load(MODELS / "spin_lock.dve", invariant="not (A.waiting and B.critical)")
    report = iocheck.check(problem)
    assert (report.reason, len(report.trace.steps)) == ("invariant", 3)
    assert "Starves" not in report.trace.steps[0].state
    assert iocheck.check(iocheck.load(MODELS / "spin_lock.dve", invariant="locked <= 1")).verdict == "holds"


@pytest.mark.parametrize(
    ("marks", "effect", "reason"), [("assert s: n < 5;", "", "assertion"), ("", ", a[n] = 1", "model-error")]
)
def test_failures_are_found_beyond_where_the_automaton_stops(load, marks, effect, reason):
    process = f"process P {{ state s; init s; {marks} trans s -> s {{ effect n = n + 1{effect}; }}; }}"
    text = f"byte n, a[5]; {process} system async;"
    assert iocheck.check(load(text, ltl='F "n == 1"')).reason == reason


def test_random_formulas_on_a_model_with_one_run(load):
    rng, names = random.Random(0), ['"n & 1"', '"n & 2"', '"n & 4"']
    model = (
        "byte n; process P { state s; init s; trans s -> s { effect n = (n * n + 3) % 7; }; } system async;"
    )

    def text(formula):
        parts = [f"({text(operand)})" for operand in formula.operands]
        if formula.operator == "atom":
            return names[formula.atom]
        return (
            f" {formula.operator} ".join(parts) if len(parts) == 2 else " ".join([formula.operator, *parts])
        )

    for formula in itertools.islice(iter(lambda: random_formula(rng, 3), None), 40):
        assert (iocheck.check(load(model, ltl=text(formula))).verdict == "holds") == holds_on(
            formula, [0, 3, 5], 0
        )


@pytest.mark.parametrize("seed", range(20))
def test_formulas_whose_parts_imply_each_other_deep_down(seed):
    """The simplifier looks for implications to a bounded depth, so it may see one for the parts and not the whole."""
    rng = random.Random(seed)
    for _ in range(25):
        strong, other = random_formula(rng, 1), random_formula(rng, 1)
        pair = [strong, Formula(rng.choice(["&&", "||"]), (strong, other))]
        for operator in [*rng.choices("XXXXFG", k=rng.randint(3, 7)), rng.choice("FG")]:
            pair = [Formula(operator, (part,)) for part in pair]
        formula, negated = (
            Formula(rng.choice(["&&", "||", "U", "R"]), tuple(rng.sample(pair, 2))),
            rng.random() < 0.5,
        )
        with contextlib.suppress(TooLarge):
            automaton = translate(formula, negated=negated)
            for word in ([rng.randrange(8) for _ in range(rng.randint(1, 3))] for _ in range(8)):
                assert accepts(automaton, formula, word, 0) == (holds_on(formula, word, 0) != negated), (
                    formula,
                    word,
                )


def test_merging_two_invariants_keeps_the_stronger(load):
    model = "byte p = 1, q; process P { state s; init s; trans s -> s {}; } system async;"
    assert iocheck.check(load(model, ltl='G XXXXX "p" && G XXXXX ("p" && "q")')).verdict == "violated"
    assert iocheck.check(load(model, ltl='F XXXXX ("q" && "p") || F XXXXX "p"')).verdict == "holds"
