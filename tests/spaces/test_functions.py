"""What a space's functions may use, and what becomes of their faults."""

import collections
import enum
import math
import pickle
import re
import threading
from types import SimpleNamespace

import numpy as np
import pytest

import iocheck
from iocheck.spaces.program import Program
from tests.support import plain_layers

# numba would refer to one of this size by its address.
LARGE = np.arange(200_000)[::-1].copy()
RAGGED = [[1, 2], [0], [3, 0, 1], []]
Pair = collections.namedtuple("Pair", "first second")
PAIR = Pair(1, 2)
SETTINGS = SimpleNamespace(size=4, unused=object())
BYTES = np.array([1, 2, 3, 200], np.uint8)
ROW = [1, 2]
NAMES = {0: 1}


class Colour(enum.IntEnum):
    RED = 3


class Permission(enum.IntFlag):
    READ = 1


# It stands for what `numba.njit("uint8(int64)")` makes, which would take this process long to import.
TYPED = SimpleNamespace(py_func=lambda value: value, locals={}, _can_compile=False)
MASKED = np.ma.array([1, 2], mask=[0, 1])


def rotated(value, by=1):
    return (value + by) % SETTINGS.size


def test_constants_tables_helpers_lists_and_closures():
    offset = 2

    def step(state, action):
        if action >= len(RAGGED[state[0]]):
            return False
        if all(state[:2] == ROW) or (state[0] in ROW[1:] and Pair(1, 0).second == action):
            return False
        grown = [LARGE[199_999 - value] for value in state]
        for number in range(40):
            grown.append(number)
        state %= 5
        state[0] = RAGGED[state[0]][action]
        state[1] = rotated(rotated(grown[1], PAIR.second) + grown[-1] + offset + int(math.sqrt(state[0])))
        state[2] = (state[2] + Colour.RED + state[:2].reshape(2, 1)[1, 0] * state.min()) % 5
        return True

    def successors(state):
        copies = [np.array(state) for _ in range(3)]
        return [tuple(copy) for action, copy in enumerate(copies) if step(copy, action)]

    report = iocheck.explore(iocheck.Space([4, 4, 5], [(0, 0, 0)], 3, step))
    assert report.layers == list(map(len, plain_layers([(0, 0, 0)], successors)))
    assert report.states > 20 and report.deadlocks


def faulty(state, action):
    """Slot 0 picks the fault, which comes when slot 1 has counted to 3000. That is beyond the comparison with Python."""
    if state[1] < 3000:
        state[1] += 1
    elif state[0] == 0:
        state[state[1]] = 0
    elif state[0] == 1:
        return BYTES[state[1] << 30] > 0
    elif state[0] == 2:
        state[1] += 1
    elif state[0] == 3:
        state[0] -= 4
    elif state[0] == 4:
        return 1 // (state[1] - 3000) > 0
    elif state[0] == 5:
        raise ValueError("too far")
    elif state[0] == 6:
        return BYTES[state << 30][0] > 0
    else:
        return np.empty(10**7).size > 0
    return True


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (0, r"Action 0 raises IndexError at \S+test_functions.py:\d+: index 3000 is out of bounds"),
        (1, "raises IndexError"),
        (2, r"stores 3001 in slot 1 \(s1\), which does not fit: it holds 0 to 3000"),
        (3, "stores -1 in slot 0"),
        (4, "divide by zero"),
        (5, "ValueError at .*: too far"),
        (6, "raises IndexError"),
    ],
)
def test_a_fault_is_a_model_error_with_a_trace(fault, words):
    for run in (iocheck.explore, iocheck.check):
        report = run(iocheck.Space([8, 3001], [[fault, 0]], 1, faulty))
        assert (report.verdict, len(report.trace.steps)) == ("error", 3001)
        assert re.search(words, report.trace.conclusion)


def test_a_call_that_takes_too_much_memory_says_so():
    with pytest.raises(
        iocheck.InputError, match=r"\[7, 3000\] the compiled functions fail.*2.0 MiB for the arrays"
    ):
        iocheck.explore(iocheck.Space([8, 3001], [[7, 3000]], 1, faulty))
    with pytest.raises(iocheck.IocheckError, match="MiB for the arrays"):
        iocheck.explore(iocheck.Space([8, 3001], [[7, 0]], 1, faulty))


def returns_nothing(state, action):
    if action:
        return True


def mistyped(state, action):
    state[0] = "text"
    return True


def rebinding(state, action):
    state = (state + 1) % 4
    return True


def recursive(state, action):
    return recursive(state, action)


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (returns_nothing, "must return True or False, but it returns nothing on some path"),
        (
            mistyped,
            r"test_functions.py:\d+: 'step' cannot be compiled: .*setitem.*\n  state\[0\] = \"text\"",
        ),
        (lambda state, action: print(action) is None, "it prints"),
        (lambda state, action: len(dict([(action, 1)])) > 0, "needs Python while it runs"),  # noqa: C406
        (lambda state, action: any(value for value in state), "put that in square brackets"),
        (rebinding, r"changes no state; write 'state\[:\] = ...'"),
        (lambda state, action: BYTES[3] + BYTES[3] > 255, "another result than Python"),
        (lambda state, action: state[0] == 3 and 2 in ROW + ROW, "list or set from outside has no operators"),
        (lambda state, action: state[0] == 3 and (state + ROW[:1] * 2)[0] > 0, "has no operators"),
        (lambda state, action: state[0] == 3 and (1 if RAGGED[state[0]] else 0) > 0, "and no truth"),
        (lambda state, action: BYTES.flat[9] > 0, "indices of 'flat' cannot be checked"),
        (lambda state, action: TYPED(300) > 0, "its decorator gives types"),
        (lambda state, action: MASKED[0] > 0, "is a MaskedArray"),
        (lambda state, action: bool(SETTINGS) and SETTINGS.size > 0, "'SETTINGS' is a SimpleNamespace"),
        (lambda state, action: ~Permission.READ > 0, "is a Permission"),
        (recursive, "it is recursive"),
        (lambda state, action: NAMES[0] > 0, "'NAMES' is a dict"),
        (lambda state, action: np.random.random() > 0.5, "random numbers"),
        (lambda state, action: missing > 0, "'missing' is not defined"),  # noqa: F821
        (lambda state, action: SETTINGS.colour > 0, "has no attribute 'colour'"),
        (lambda state: True, r"must take the arguments \(state, action\)"),
        (len, "a function made by 'def' or 'lambda'"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_cannot_be_compiled_is_refused(step, words):
    with pytest.raises(iocheck.InputError, match=words):
        iocheck.explore(iocheck.Space([4], [[0]], 2, step))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sizes": []}, "from 1 to 4,096 slots"),
        ({"sizes": [3, 0]}, "each of 'sizes' must be a whole number from 1"),
        ({"sizes": 3}, "'sizes' must be a list"),
        ({"initial": []}, "lists no state"),
        ({"initial": [0, 0]}, "a list of states, such as"),
        ({"initial": [[0, 0], [0]]}, "must have 2 values"),
        ({"initial": [[0, 3]]}, "has 3 in slot 1, which holds 0 to 2"),
        ({"initial": [[0, 0.5]]}, "whole numbers"),
        ({"actions": 2.0}, "'actions' must be a whole number"),
        ({"step": None}, "'step' must be a function"),
        ({"invariant": "x > 0"}, "'invariant' must be a function"),
        ({"names": ["a", "a"]}, "2 different names"),
        ({"names": ["a", "b/c"]}, "a name as in Python"),
    ],
)
def test_bad_arguments(changes, words):
    with pytest.raises(iocheck.InputError, match=words):
        iocheck.Space(**{"sizes": [3, 3], "initial": [[0, 0]], "actions": 1, "step": faulty} | changes)


NOTEBOOK = """
import numpy as np
STRIDES = np.array([1, 7])
LIMIT = 60
def moved(value, action):
    return value + STRIDES[action]
def step(state, action):
    state[0] = moved(state[0], action)
    return state[0] < LIMIT
def invariant(state):
    return state[0] != 15
"""


def cell(text):
    exec(text, names := {})
    return names, iocheck.Space([64], [[0]], 2, names["step"], invariant=names["invariant"])


def test_only_a_change_of_meaning_changes_the_digest():
    digest = Program(cell(NOTEBOOK)[1]).digest
    assert (
        Program(cell(NOTEBOOK.replace("def step", "\n# A comment\nOTHER = 3\ndef step"))[1]).digest == digest
    )
    assert Program(pickle.loads(pickle.dumps(cell(NOTEBOOK)[1]))).digest == digest
    for old, new in (
        ("[1, 7]", "[1, 8]"),
        ("= 60", "= 61"),
        ("value +", "value -"),
        ("< L", "<= L"),
        ("15", "16"),
    ):
        assert Program(cell(NOTEBOOK.replace(old, new))[1]).digest != digest


def test_a_changed_table_does_not_resume_and_the_old_one_does():
    (names, space), stop = cell(NOTEBOOK), threading.Event()
    options = iocheck.Options(resume=True, merge="always")
    stopped = iocheck.explore(
        space, options, stop=stop, progress=lambda now: now.phase == "generate" and stop.set()
    )
    assert stopped.verdict == "incomplete" and stopped.folder
    names["STRIDES"][0] = 2
    changed = iocheck.explore(space, options)
    assert (changed.resumed, changed.states) == (False, 57)
    names["STRIDES"][0] = 1
    again = iocheck.explore(space, options)
    assert (again.resumed, again.states) == (True, 60)


def test_an_invariant_and_a_deadlock_have_shortest_traces():
    space = cell(NOTEBOOK)[1]
    report = iocheck.check(space)
    assert (report.reason, len(report.trace.steps), report.trace.steps[-1].state) == (
        "invariant",
        4,
        {"s0": 15},
    )
    assert "action 1" in "\n".join(pickle.loads(pickle.dumps(report)).trace.lines())
    late = iocheck.Space([64], [[16]], 2, space.step, invariant=space.invariant)
    assert iocheck.check(late).verdict == "holds"
    stuck = iocheck.check(iocheck.load(late, deadlock=True))
    assert (stuck.reason, len(stuck.trace.steps), stuck.trace.steps[-1].state) == ("deadlock", 8, {"s0": 59})
