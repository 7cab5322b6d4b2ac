"""The specialised code against the interpreter and the table-driven code."""

import ctypes
import itertools
import os
import random
from collections import Counter

import numpy as np
import pytest

import iocheck
from iocheck import tuning
from iocheck.codegen.compiled import compiled_model
from iocheck.codegen.vector import batches
from iocheck.codegen.vector.code import VectorCode
from iocheck.core.operators import ModelError
from iocheck.core.system import possible_steps
from iocheck.native import llvm
from iocheck.reduction import pruning
from iocheck.reduction.pruning import Pruning
from iocheck.search import model as flags
from iocheck.search.model import Room
from iocheck.search.reach import buckets
from iocheck.search.reach.bucket_kernels import call_on_batch
from tests.codegen.test_compiler import native_step
from tests.dve_oracle import Oracle
from tests.random_models import LooseModel, RandomModel
from tests.ranks import check_on_ranks
from tests.support import interpreted_layers, system_of, tiny_plan

pytestmark = pytest.mark.usefixtures("specialising")


def asynchronous(seed, **kind):
    model = RandomModel(random.Random(seed), **kind)
    model.synchronous = False
    return model.text()


def unchecked_batch(model):
    model.batches.specialise(0, lambda: Room(1, 1 << 22), lambda _: True)
    return model.batch()


def batch_of(model, states):
    """The successors, or None for a flag, and the two counts."""
    batch, keys = (
        unchecked_batch(model),
        np.concatenate([model.packing.layout.pack(state) for state in states]),
    )
    workspace, none = batch.workspace(flags.EVERY_EDGE), np.empty(0, np.uint8)
    out = np.empty((100 * len(keys) + 8, model.width), np.int64)
    count = call_on_batch(batch.function, workspace, keys, none, len(keys), out, none, len(out) - 8)
    if count == flags.FLAGGED:
        return None
    return Counter(map(tuple, model.packing.layout.unpack(out[:count]).tolist())), *workspace[:2].tolist()


def generating_for(monkeypatch, cpu, features):
    triple, _, own = llvm.host_processor()
    if not triple.startswith("x86") or not set(filter(None, features.split(","))) <= set(own.split(",")):
        pytest.skip(f"this processor is no {cpu}")
    monkeypatch.setattr(llvm, "host_processor", lambda: (triple, cpu, features))


@pytest.mark.parametrize("seed", range(45))
def test_steps_and_flags_agree_on_any_processor(load, monkeypatch, seed):
    system = system_of(load(asynchronous(seed), overflow="error" if seed % 7 == 0 else "wrap"))
    model, interpreter = compiled_model(system, checks=True), Oracle(system)
    states, sound, faulty = list(system.initial_states), {}, []
    for state in states:
        native_step(model, model.packing.layout.pack(state), states)
        try:
            steps = [after for _, after in interpreter.steps(state)]
            if interpreter.failed_assertion(state):
                faulty.append(state)
            else:
                sound[state] = steps
            states += sorted(set(steps) - set(states))[: 150 - len(states)]
        except ModelError:
            faulty.append(state)
    if seed % 3:
        generating_for(monkeypatch, *[("x86-64", ""), ("x86-64-v3", "+avx2")][seed % 3 - 1])
    for state in faulty:
        assert batch_of(model, [*list(sound)[:11], state]) is None
    # Where the automaton blocks, no key need hold what a step stores, and the vector code may then decline.
    for state in [state for state in sound if system.automaton and not sound[state]]:
        assert batch_of(model, [state]) in (None, (Counter(), 0, interpreter.is_deadlock(state)))
        del sound[state]
    # Several blocks, the last of which is not full.
    if many := list(sound) * (1100 // max(len(sound), 1)):
        expected = Counter(after for state in many for after in sound[state])
        assert batch_of(model, many) == (expected, expected.total(), sum(map(interpreter.is_deadlock, many)))


@pytest.mark.parametrize("seed", range(40))
def test_a_step_is_skipped_only_after_one_that_it_commutes_with(load, seed):
    system = system_of(load(LooseModel(random.Random(seed), with_property=False).text()))
    every, interpreter = list(possible_steps(system)), Oracle(system)
    plan = pruning.plan_pruning(system, every)
    tags = dict(zip(every, plan.tags, strict=True))
    for state in sorted(set().union(*interpreted_layers(system, 200)))[:200]:
        steps = dict(interpreter.steps(state))
        for first, middle in steps.items():
            later = dict(interpreter.steps(middle))
            for second in (step for step in every if tags[first] in plan.skippers.get(tags[step], ())):
                assert (second in later) == (second in steps)
                if second in steps:
                    assert later[second] == dict(interpreter.steps(steps[second]))[first]


@pytest.mark.parametrize(("watched", "skipped"), [("1", [1, 4]), ("P.a", [4])])
def test_only_entering_or_leaving_a_state_is_seen_by_a_test_of_it(load, watched, skipped):
    system = system_of(
        load(f"""process P {{ state a, b, c; init a; trans a -> b {{}}, b -> c {{}}, c -> a {{}}, c -> c {{}}; }}
        process Q {{ state s; init s; trans s -> s {{ guard P.c; }}; }}
        process N {{ state n; init n; trans n -> n {{ guard {watched}; }}; }}
        system async property N;""")
    )
    plan = pruning.plan_pruning(system, list(possible_steps(system)))
    assert [tag for tag, skippers in plan.skippers.items() if 5 in skippers] == skipped


def counts(report):
    return report.verdict, list(report.layers), report.transitions, report.deadlocks


@pytest.mark.parametrize("seed", range(60))
def test_whole_state_spaces_agree(load, monkeypatch, seed):
    rng = random.Random(seed)
    problem = load(asynchronous(seed, safe=True) if seed % 4 == 0 else LooseModel(rng).text())
    monkeypatch.setattr(tuning.keys, "WALK_STATES", 2 if seed % 5 == 0 else 1000)
    monkeypatch.setattr(pruning, "MOST_CLASSES", rng.choice([5, 62, 62]))
    monkeypatch.setattr(tuning.layers, "REPEATS_WORTH_THINNING", -1 if seed % 2 else 1)
    monkeypatch.setattr(buckets, "register_lanes", lambda: 4)
    small = tiny_plan(
        rng.choice([1, 3]),
        chunk_bytes=2048,
        flexible=rng.choice([40_000, 200_000]),
        codes_briefly=seed % 3 > 0,
    )
    options = iocheck.Options(merge=rng.choice(["auto", "auto", "always"]))
    pruned = iocheck.explore(problem, options)
    with monkeypatch.context() as patch:
        patch.setattr("iocheck.session.budget.Plan.of", lambda *_: small)
        assert pruned.states > 20_000 or counts(iocheck.explore(problem, options)) == counts(pruned)
    monkeypatch.setattr(pruning, "plan_pruning", lambda _, steps: pruning.no_pruning(steps))
    assert counts(iocheck.explore(problem, options)) == counts(pruned)
    monkeypatch.setenv(batches.VARIABLE, "never")
    assert counts(iocheck.explore(problem, options)) == counts(pruned)
    if pruned.states < 3000:
        assert list(pruned.layers) == list(map(len, interpreted_layers(system_of(problem))))


@pytest.mark.parametrize("seed", range(20))
def test_verdicts_and_traces_agree(load, monkeypatch, seed):
    text = (
        asynchronous(seed)
        if seed % 4 == 0
        else LooseModel(random.Random(seed), with_property=seed % 4 > 1).text()
    )
    problem = load(text, deadlock=seed % 4 == 1)

    def answers():
        for mode, algorithm in (("external", "owcty"), ("semi-external", "owcty")):
            report = iocheck.check(problem, iocheck.Options(mode=mode, algorithm=algorithm, max_disk="2M"))
            # A lasso is a shortest one only for the accepting state that was picked.
            length = report.trace and report.trace.loop_start is None and len(report.trace.steps)
            yield report.reason, length, report.complete and counts(report)

    fast = list(answers())
    monkeypatch.setenv(batches.VARIABLE, "never")
    assert fast == list(answers())


def test_what_commutes_is_not_generated(load):
    processes = "".join(f"process P{i} {{ state a, b; init a; trans a -> b {{}}; }}" for i in range(8))
    model = compiled_model(system_of(load(processes + "system async;")), checks=False)
    batch, keys, tags, sizes = unchecked_batch(model), model.successors.initial(), np.zeros(1, np.uint8), []
    while len(keys):
        out, marks, workspace = (
            np.empty((300, 1), np.int64),
            np.empty(300, np.uint8),
            batch.workspace(flags.PRUNING),
        )
        sizes.append(
            count := call_on_batch(batch.function, workspace, keys, tags, len(keys), out, marks, 290)
        )
        assert workspace[flags.BATCH_HEAD.transitions] == len(keys) * (9 - len(sizes))
        keys, tags = out[:count], marks[:count]
    assert sizes == [8, 28, 56, 70, 56, 28, 8, 1, 0]


@pytest.mark.parametrize("seed", range(6))
def test_a_run_that_is_stopped_at_every_safe_point_has_the_same_counts(load, monkeypatch, seed):
    """Tags are lost each time, the memory changes, and the two kinds of code take turns."""
    monkeypatch.setattr(os, "fsync", lambda _: None)
    rng = random.Random(seed)
    steps = "s -> s { effect v = (v + 1) % 7; }, s -> s { guard v == 3; effect v = 1; }"
    problem = load(
        "".join(f"process P{i} {{ byte v; state s; init s; trans {steps}; }}" for i in range(4))
        + "system async;"
    )
    whole = iocheck.explore(problem)
    assert (whole.states, whole.transitions) == (7**4, 4 * 8 * 7**3)
    for turn in range(1000):
        plan = tiny_plan(
            rng.choice([1, 3]),
            chunk_bytes=512,
            flexible=rng.choice([12_000, 30_000, 200_000]),
            codes_briefly=rng.random() < 0.7,
        )
        monkeypatch.setattr("iocheck.session.budget.Plan.of", lambda *_, plan=plan: plan)
        monkeypatch.setenv(batches.VARIABLE, rng.choice(["always", "always", "never"]))
        turns = itertools.count(rng.randrange(4))
        monkeypatch.setattr("iocheck.extmem.control.Control.is_due", lambda _, turns=turns: next(turns) >= 6)
        monkeypatch.setattr("iocheck.extmem.machine.Machine.poll", lambda _: None)
        report = iocheck.explore(problem, iocheck.Options(resume=True, max_time=0))
        assert report.resumed == (turn > 0)
        if report.complete and report.verdict == "explored":
            break
    assert counts(report) == counts(whole)


def test_a_step_that_reads_the_automaton_is_not_skipped(load):
    problem = load("""process P { state s, t; init s; trans s -> t { guard N.b; }; }
    process Q { state s, t; init s; trans s -> t {}; }
    process N { state a, b, c; init a; accept c; trans a -> b {}, b -> c {}, c -> c {}; }
    system async property N;""")
    report = iocheck.check(problem, iocheck.Options(algorithm="owcty"))
    assert (report.verdict, report.states) == ("violated", 3)


@pytest.mark.parametrize(("divisor", "verdict"), [("x - 200", "error"), ("x", "explored")])
def test_an_error_after_a_misfit_shows_where_the_automaton_blocks(load, divisor, verdict):
    problem = load(f"""byte x, y, n;
    process P {{ state s, t, u; init s; trans s -> s {{ effect n = (n + 1) % 9; }}, s -> t {{}}, t -> s {{}},
      t -> u {{ effect x = 200, y = 1 / ({divisor}); }}; }}
    process N {{ state q; init q; accept q; trans q -> q {{ guard P.s; }}; }}
    system async property N;""")
    report = iocheck.explore(problem)
    assert (report.verdict, report.states) == (verdict, 18 if verdict == "explored" else 3)


@pytest.mark.parametrize("field", [15, 0xFF00])
@pytest.mark.parametrize("optimised", [False, True])
def test_a_field_is_written_in_some_lanes_only(field, optimised):
    """A write to an array that straddles two words comes to this, and LLVM's optimiser gets it wrong."""
    ir = f"""define void @write(ptr %p, i8 %lanes) "min-legal-vector-width"="512" {{
        %q = getelementptr <8 x i64>, ptr %p, i64 1
        %half = load <8 x i64>, ptr %p, align 8
        %word = add <8 x i64> %half, %half
        %loaded = load <8 x i64>, ptr %q, align 8
        %value = lshr <8 x i64> %loaded, splat (i64 3)
        %rest = and <8 x i64> %word, splat (i64 {~field})
        %code = and <8 x i64> %value, splat (i64 {field})
        %new = or <8 x i64> %rest, %code
        %chosen = bitcast i8 %lanes to <8 x i1>
        %result = select <8 x i1> %chosen, <8 x i64> %new, <8 x i64> %word
        store <8 x i64> %result, ptr %p, align 8
        store <8 x i64> %code, ptr %q, align 8
        ret void
    }}"""
    library = llvm.Library()
    library.add(llvm.emit_optimised([ir], {"write"}) if optimised else llvm.emit_object(ir, 2))
    data = np.random.default_rng(1).integers(0, 1 << 62, (2, 8))
    expected = np.where(np.arange(8) % 2, 2 * data[0], 2 * data[0] & ~field | data[1] >> 3 & field)
    ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_uint8)(library.address("write"))(data.ctypes.data, 0x55)
    assert data[0].tolist() == expected.tolist()


COUNTERS = """byte a, b, c;
process A { state s; init s; trans s -> s { guard a < 9; effect a = a + 1; }; }
process B { state s; init s; trans s -> s { guard b < 9; effect b = b + 1; }; }
process C { state s; init s; assert s: %s; trans s -> s { guard c < 9; effect c = c + 1; }; }
system async;"""


@pytest.mark.parametrize("fault", ["effect", "guard", "assertion", "pruning"])
@pytest.mark.parametrize("ranks", [1, 2])
def test_vector_code_that_differs_is_not_used(load, monkeypatch, specialising, fault, ranks):
    """It is made from another model, or with too much pruning, which stands in for a fault of the compiler."""
    text = COUNTERS % ("c < 2" if fault == "assertion" else "c < 99")
    changes = {
        "effect": ("b = b + 1", "b = b"),
        "guard": ("a < 9", "a < 2"),
        "assertion": ("c < 2", "c < 99"),
    }
    other = system_of(load(text.replace(*changes.get(fault, ("", "")))))
    steps, notes = list(possible_steps(other)), []
    monkeypatch.setattr(
        "iocheck.codegen.vector.code.VectorCode",
        lambda _, layout, __, *rest: VectorCode(other, layout, steps, *rest),
    )
    if fault == "pruning":
        monkeypatch.setattr(pruning, "plan_pruning", lambda *_: Pruning([1, 2, 3], {1: [2, 3], 2: [1, 3]}))
    report = check_on_ranks(
        load(text), [iocheck.Options()] * ranks, progress=lambda now: notes.append(now.note)
    )
    assert (report.verdict, report.states) == (("violated", 10) if fault == "assertion" else ("holds", 1000))
    assert sum("vector code" in note for note in notes) == 1
    specialising.clear()
