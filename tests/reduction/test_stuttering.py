import itertools
import random

import pytest

from iocheck.core.evaluate import evaluate
from iocheck.reduction.stuttering import is_stutter_invariant
from tests.support import on_cycles, plain_layers, system_of

MODEL = "byte p, q; process P { state s; init s; }"


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("G(p -> F q)", True),
        ("G F p -> G F q", True),
        ("p U (q U !p)", True),
        ("G(p -> X(p || q))", True),
        ("F(p && X !p)", True),
        ("X G F p", True),
        ("X p", False),
        ("F(p && X p)", False),
        ("G F(p && X p)", False),
        ("F G(p <-> X !p)", False),
        ("G(p -> X q)", False),
    ],
)
def test_formulas(formula, expected, load):
    assert is_stutter_invariant(system_of(load(f"{MODEL} system async;", ltl=formula)).automaton) == expected


def accepts(automaton, stem, loop):
    word = [*stem, *loop]

    def successors(node):
        state, place = node
        ready = [t for t in automaton.outgoing[state] if evaluate(t.condition, (state, word[place], 0, 0))]
        return [(t.target, place + 1 if place + 1 < len(word) else len(stem)) for t in ready]

    nodes = set().union(*plain_layers([(0, 0)], successors))
    return any(state in automaton.accepting for state, _ in on_cycles(nodes, successors))


def words(shortest, longest):
    return [w for n in range(shortest, longest + 1) for w in itertools.product((0, 1), repeat=n)]


def doubled(word):
    return [word[: place + 1] + word[place:] for place in range(len(word))]


@pytest.mark.parametrize("seed", range(120))
def test_random_automata_against_short_words(seed, load):
    rng = random.Random(seed)
    edges = [
        f"q{i % 3} -> q{rng.randrange(3)} {{ guard {rng.choice(['p', 'not p', '1'])}; }}"
        for i in range(rng.randint(3, 7))
    ]
    claim = (
        f"process N {{ state q0, q1, q2; init q0; accept q{rng.randrange(3)}; trans {', '.join(edges)}; }}"
    )
    automaton = system_of(load(f"{MODEL} {claim} system async property N;")).automaton
    differs = any(
        accepts(automaton, *other) != accepts(automaton, stem, loop)
        for stem, loop in itertools.product(words(0, 3), words(1, 3))
        for other in [*((s, loop) for s in doubled(stem)), *((stem, own) for own in doubled(loop))]
    )
    assert is_stutter_invariant(automaton) != differs
