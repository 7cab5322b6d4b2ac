"""The compiled model against the interpreter."""

import functools
import json
import random
from collections import Counter

import numpy as np
import pytest

import iocheck
from iocheck import tuning
from iocheck.codegen.compiled import compiled_model
from iocheck.codegen.scalar import kernels
from iocheck.codegen.scalar import program as generate
from iocheck.core.operators import ModelError
from iocheck.search import model as flags
from tests.dve_oracle import Oracle
from tests.random_models import RandomModel
from tests.support import interpreted_layers, system_of


@functools.lru_cache(1)
def lasting_workspace(successors, epoch):
    return successors.workspace()


def native_step(model, key, known):
    """The successors and flags of a key, which is recoded if the model has to widen.

    As in a search, one workspace serves state after state.
    """
    while True:
        workspace, page, seen, found = (
            lasting_workspace(model.successors, model.epoch),
            model.page_buffer(),
            0,
            [],
        )
        for number in range(10**6):
            count = kernels.successors(workspace, key, number, page, model.width)
            found += map(
                tuple,
                model.packing.layout.unpack(page[: count * model.width].reshape(-1, model.width)).tolist(),
            )
            seen |= workspace[flags.FLAGS]
            if not workspace[flags.FLAGS] & flags.MORE:
                break
        if not seen & flags.NARROW:
            return found, seen, key
        epoch = model.epoch
        model.packing.widen(
            key, lambda viewer: [viewer.add(model.packing.layout.pack(state)) for state in known], epoch % 2
        )
        key = model.recode(key, epoch)


@pytest.mark.parametrize("seed", range(120))
def test_steps_and_flags_agree(load, monkeypatch, seed):
    rng = random.Random(seed)
    if seed % 3 == 0:
        monkeypatch.setattr(tuning.code, "PARTNERED_PAGE_STEPS", 1)
        monkeypatch.setattr(tuning.code, "MOST_PAGE_STEPS", rng.choice([1, 2, 4096]))
        monkeypatch.setattr(tuning.keys, "WALK_STATES", 2)
    if seed % 4 == 0:
        monkeypatch.setattr(tuning.code, "COMPACT_FROM", 0)
        monkeypatch.setattr(tuning.code, "MODULE_BYTES", 2000)
        monkeypatch.setattr(tuning.code, "PIECE_OPERANDS", rng.choice([1, 30]))
        monkeypatch.setattr(tuning.code, "EXPRESSION_LINES", rng.choice([1, 12]))
    system = system_of(load(RandomModel(rng).text(), overflow="error" if seed % 7 == 0 else "wrap"))
    model, interpreter = compiled_model(system, checks=True), Oracle(system)
    waiting, seen = [(system.initial_states[0], model.successors.initial(), 0)], {system.initial_states[0]}
    for state, key, epoch in waiting:
        found, raised, _ = native_step(model, model.recode(key, epoch), seen)
        try:
            failed = interpreter.failed_assertion(state)
            expected = [after for _, after in interpreter.steps(state)]
        except ModelError:
            assert raised & flags.ERROR
            continue
        assert Counter(found) == Counter(expected)
        assert not raised & flags.ERROR
        assert bool(raised & flags.ASSERTION) == (failed is not None)
        assert bool(raised & flags.DEADLOCK) == interpreter.is_deadlock(state)
        assert bool(raised & flags.ACCEPTING) == interpreter.is_accepting(state)
        for after in sorted(set(expected) - seen)[: 150 - len(seen)]:
            seen.add(after)
            waiting.append((after, model.packing.layout.pack(after), model.epoch))


@pytest.mark.parametrize("seed", range(40))
def test_whole_state_spaces_agree(load, monkeypatch, seed):
    monkeypatch.setattr(tuning.keys, "WALK_STATES", 2 if seed % 2 else 1000)
    text = RandomModel(random.Random(seed), safe=True).text()
    problem = load(text)
    report = iocheck.explore(problem, iocheck.Options(buffer="256K", merge=["auto", "always"][seed % 4 // 2]))
    assert report.verdict == "explored"
    if report.states < 3000:
        layers, interpreter = interpreted_layers(system_of(problem)), Oracle(system_of(problem))
        assert list(report.layers) == list(map(len, layers))
        assert report.transitions == sum(len(list(interpreter.steps(s))) for layer in layers for s in layer)


def test_widening_keeps_the_order_and_meaning_of_keys(load, monkeypatch):
    monkeypatch.setattr(tuning.keys, "WALK_STATES", 2)
    text = "int x[9]; byte i; process P { state s; init s; trans s -> s { effect x[i] = x[(i+8)%9]*3-7, i = (i+1)%9; }; }"
    model = compiled_model(system_of(load(text + " system async;")), checks=False)
    keys = model.successors.initial()
    for _ in range(60):
        values, order, epoch = model.packing.layout.unpack(keys), np.lexsort(keys.T[::-1]), model.epoch
        (after,), _, _ = native_step(model, keys[-1:], values)
        keys = model.recode(keys, epoch)
        assert (model.packing.layout.unpack(keys) == values).all()
        assert (np.lexsort(keys.T[::-1]) == order).all()
        keys = np.concatenate([keys, model.packing.layout.pack(after)])
    assert model.epoch > 1
    assert model.width > 1


def test_a_value_that_only_passes_through_a_variable_still_fits_after_keys_are_repacked(load, monkeypatch):
    monkeypatch.setattr(tuning.keys, "WALK_STATES", 2)
    effects = "t = n * 50, x[n % 12] = t, t = 0, n = n + 1"
    problem = load(f"""int t, n, x[12];
        process P {{ state s; init s; trans s -> s {{ guard n < 600; effect {effects}; }}; }}
        process N {{ state a, b; init a; accept b; trans a -> a {{}}, a -> b {{}}, b -> b {{}}; }}
        system async property N;""")
    report = iocheck.check(problem, iocheck.Options(algorithm="owcty"))
    assert (report.verdict, report.states) == ("violated", 1 + 2 * 600)


def test_the_smallest_integer_over_minus_one_does_not_trap(load):
    guard = "(-2147483648) / d == -2147483648 and (-2147483648) % d == 0"
    problem = load(
        f"int d = -1; process P {{ state a, b; init a; trans a -> b {{ guard {guard}; }}; }} system async;"
    )
    assert iocheck.explore(problem).states == 2


def test_a_value_of_a_step_that_the_property_does_not_follow_need_not_fit(load):
    text = """int c, a0, a1, a2; byte a3, x;
    process P { state s, bad, after, t; init s; trans
      s -> s { guard c < 30000; effect c = c + 1; }, s -> bad { guard c == 0; }, bad -> after { effect x = 3; },
      s -> t { guard c == 30000; effect a0 = 16000, a1 = 16000, a2 = 16000, a3 = 7; }, t -> t {}; }
    system async;"""
    problem = load(text, ltl="F P.bad")
    assert iocheck.check(problem, iocheck.Options(algorithm="ddfs")).verdict == "violated"


def test_pages_may_be_asked_for_in_any_order(load, monkeypatch):
    monkeypatch.setattr(tuning.code, "PARTNERED_PAGE_STEPS", 2)
    ends = ", ".join(f"s -> s {{ sync c!{i}; }}, s -> s {{ sync c?x; effect y = {i}; }}" for i in range(4))
    processes = "".join(f"process {name} {{ state s; init s; trans {ends}, s -> s {{}}; }}" for name in "AB")
    system = system_of(load(f"channel c; byte x, y; {processes} system async;"))
    model = compiled_model(system, checks=False)
    native_step(model, model.successors.initial(), system.initial_states)
    workspace, page = model.successors.workspace(), model.page_buffer()

    def rows(number):
        return page[: kernels.successors(workspace, model.successors.initial(), number, page, 1)].tolist()

    in_order = [rows(number) for number in range(9)]
    assert sum(map(len, in_order)) == 2 + 2 * 4 * 4
    for number in random.Random(0).choices(range(9), k=60):
        assert rows(number) == in_order[number]


@pytest.mark.parametrize(
    "body",
    [
        "trans s -> s { effect " + ", ".join(f"a[{i % 9}] = a[x] + {i}" for i in range(3000)) + "; };",
        "trans s -> s { guard " + " + ".join(f"a[(x + {i}) % 9]" for i in range(3000)) + "; };",
        "assert " + ", ".join(f"s: a[x] != {i + 1}" for i in range(3000)) + ";",
    ],
    ids=["effects", "terms", "assertions"],
)
def test_no_function_grows_with_the_model(load, body):
    system = system_of(load(f"byte x, a[9]; process P {{ state s; init s; {body} }} system async;"))
    functions = "".join(generate.Program(system, 64).modules()).split("define ")
    assert max(text.count("\n") for text in functions) < 6000


def test_earlier_layouts_survive_a_snapshot(load, monkeypatch):
    monkeypatch.setattr(tuning.keys, "WALK_STATES", 2)
    text = (
        "int a[40], i; process P { state s; init s; trans s -> s { effect a[i] = i * i * 9, i = i + 1; }; }"
    )
    system = system_of(load(text + " system async;"))
    model, state, kept = compiled_model(system, checks=False), system.initial_states[0], []
    for _ in range(39):
        kept.append((state, model.packing.layout.pack(state), model.epoch))
        (state,), _, _ = native_step(model, kept[-1][1], [old for old, _, _ in kept])
    other = compiled_model(system, checks=False)
    other.packing.restore(json.loads(json.dumps(model.packing.snapshot())))
    assert other.epoch > 3
    for state, key, epoch in kept:
        assert tuple(other.packing.layout.unpack(other.recode(key, epoch))[0]) == state
