"""The classes of a model's states, by trying every renaming on each. It shares nothing with the canonical form."""

import itertools
import random

import iocheck
from iocheck.core.interpreter import Interpreter
from iocheck.core.shapes import Array, Bag, Range, Record, scalarsets_in
from tests.murphi.random_models import RandomMurphi
from tests.support import plain_layers, system_of

MOST_STATES = 1000


def _simple(shape, place, names):
    if isinstance(shape, Range):
        return place
    member, start = next((member, start) for member, start in reversed(shape.members) if start <= place)
    return start + names[member][place - start] if member in names else place


def _renamed(shape, cells, at, names):
    if isinstance(shape, Record):
        return tuple(_renamed(own, cells, at + offset, names) for own, offset in shape.fields.values())
    if isinstance(shape, Array):
        elements = (
            (
                _simple(shape.index, place, names),
                _renamed(shape.element, cells, at + place * shape.element.size, names),
            )
            for place in range(shape.index.count)
        )
        return tuple(sorted(elements))
    if isinstance(shape, Bag):
        entries = range(at, at + shape.size, shape.stride)
        return tuple(
            sorted(_renamed(shape.element, cells, entry + 1, names) for entry in entries if cells[entry])
        )
    return _simple(shape, cells[at] - 1, names) if cells[at] else -1


def counted(problem):
    """The numbers of states and of classes, each with its transitions. None if there are many states."""
    system = system_of(problem)
    interpreter, degrees = Interpreter(system), {}

    def successors(state):
        following = [after for _, after in interpreter.successors(state)]
        degrees[state] = len(following)
        return following

    if (
        not (layers := plain_layers(system.initial_states, successors, MOST_STATES))
        or sum(map(len, layers)) >= MOST_STATES
    ):
        return None
    shape = system.rulebook.memory.state
    scalarsets = scalarsets_in(shape)
    orders = itertools.product(*(itertools.permutations(range(own.count)) for own in scalarsets))
    namings = [dict(zip(scalarsets, order, strict=True)) for order in orders]
    seen, classes = set(), []
    for state, degree in degrees.items():
        if _renamed(shape, state, 0, {}) not in seen:
            seen.update(_renamed(shape, state, 0, names) for names in namings)
            classes.append(degree)
    return {"plain": (len(degrees), sum(degrees.values())), "classes": (len(classes), sum(classes))}


def small_model(seed, folder):
    """The seed's first: its text, its problem, and the report of a plain search."""
    rng, model = random.Random(seed), folder / "model.m"
    while True:
        model.write_text(
            text := RandomMurphi(rng, has_bags=True, most_states=4 * MOST_STATES, may_fail=False).text()
        )
        problem = iocheck.load(model)
        plain = iocheck.explore(problem, iocheck.Options(plain=True))
        if 10 < plain.states < MOST_STATES and plain.transitions < 8 * MOST_STATES:
            return text, problem, plain


def compared(seed, folder):
    """The text of a model, with the counts by brute force and those of a search."""
    text, problem, plain = small_model(seed, folder)
    reduced = iocheck.explore(problem)
    ours = {"plain": (plain.states, plain.transitions), "classes": (reduced.states, reduced.transitions)}
    return text, counted(problem), ours
