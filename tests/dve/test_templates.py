"""DiVinE 3's additions."""

import json
import random

import pytest

import iocheck
from tests.support import MODELS, ROOT
from tests.text.test_input import needs_m4

RING = ROOT / "tests/cases/ring_templates.dve"
IDLE = "process P { state s; init s; }"
TEMPLATE = "process T(key i) { state s; init s; trans s -> s { %s } }"


def twins(rng):
    """A model with the additions, and the plain one that it stands for. They are written side by side."""
    count, low, step = rng.randint(1, 3), rng.randint(-1, 1), rng.randint(1, 3)
    size = rng.choice([0, 0, 1, 2])

    def number(own):
        """`own` has the values of the parameters, or is None for the template."""
        i, k = (f"({v})" for v in own) if own else ("i", "k")
        return [i, k, "x", f"g[{i} - ({low})]", "2", f"(({i} + {step}) * 2)" if own else "twice(i + step)"]

    def body(own, seed):
        rng, terms = random.Random(seed), number(own)
        after = f"U{(own[0] - low + 1) % count}" if own else f"T((i - ({low}) + 1) % n + ({low}))"
        channel, theirs = (f"c{own[0] - low}", f"c{after[1:]}") if own else ("c", f"{after}->c")
        tests = [f"{after}.b", f"{after}->x != 1", f"(g[0] == 1 or x == {step})" if own else "either(step)"]

        def transition():
            guards = [
                rng.choice([f"{rng.choice(terms)} < {rng.choice(terms)} + 2", *tests]) for _ in range(2)
            ]
            guard = " && ".join(f"({g})" for g in guards) if own else ", ".join(guards)
            parts = [
                f"guard {guard};" * (rng.random() < 0.5),
                rng.choice(["", "", f"sync {channel}?x;", f"sync {theirs}!{rng.choice(terms)} & 3;"]),
                f"effect {rng.choice(terms[2:4])} = ({rng.choice(terms)} + 1) & 3;",
            ]
            return f"{rng.choice('ab')} -> {rng.choice('ab')} {{ {' '.join(parts)} }}"

        steps = ["a -> b {}", *(transition() for _ in range(4))]
        if own:
            return f"byte x = {terms[1]} & 1; state a, b; init a; trans {', '.join(steps)};"
        return f"init a; byte x = k & 1; channel {{byte}} c[room]; state a, b; trans {' '.join(steps)}"

    seed = rng.random()
    templated = f"""input int n = 9, step = {step}; const byte room = {size}; byte g[n];
        expression twice(v) {{ v * 2 }} expression is(a, v) {{ g[a] == v }}
        expression either(v) {{ is(0, 1) or x == v }}
        for (j : {low} .. {low} + n - 1) {{ for (m : j .. j) {{ process T(m, j + 5); }} }}
        process T(key i, k) {{ {body(None, seed)} }} system async;"""
    plain = "".join(f"channel {{byte}} c{n}[{size}];" for n in range(count)) + f"byte g[{count}];"
    plain += "".join(f"process U{n} {{ {body((low + n, low + n + 5), seed)} }}" for n in range(count))
    return templated, {"n": count}, plain + "system async;"


@pytest.mark.parametrize("seed", range(25))
def test_a_random_templated_model_equals_its_plain_expansion(load, seed):
    templated, inputs, plain = twins(random.Random(seed))
    first, second = iocheck.explore(load(templated, defines=inputs)), iocheck.explore(load(plain))
    assert first.verdict == second.verdict == "explored"
    assert (list(first.layers), first.transitions) == (list(second.layers), second.transitions)


def test_the_new_words_are_still_names(load):
    text = """byte input, key, for, expression, property, ltl;
        process input_ { byte input; state for, key; init for;
        trans for -> key { guard for == key; effect input = expression + 1; }; } system async;"""
    assert iocheck.explore(load(text)).states == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEMPLATE % "guard y;" + "process T(7);", "unknown variable 'y' (in T(7))"),
        (TEMPLATE % "guard T(i + 1).s;" + "process T(1);", "unknown process 'T(2)'"),
        (TEMPLATE % "effect i = 1;" + "process T(1);", "'i' is const and cannot be assigned (in T(1))"),
        ("byte v;" + TEMPLATE % "guard T(v).s;" + "process T(1);", "an argument must be constant"),
        (TEMPLATE % "" + "process T(1); process T(1);", "two instances 'T(1)'"),
        (TEMPLATE % "" + "process T(1, 2);", "takes 1 argument(s), not 2"),
        (TEMPLATE % "", "a template needs an instance"),
        (TEMPLATE % "sync T(i)->c!;" + "process T(1);", "unknown channel 'T(1).c'"),
        (IDLE + "process Q(1);", "unknown process template 'Q'"),
        (IDLE + "for (i : 2 .. 1) { }", "backwards, from 2 to 1"),
        (IDLE + "for (i : 0 .. 1) { process Q { } }", "only instances"),
        (TEMPLATE % "" + "for (i : 1 .. 1000000000) { process T(i); }", "limit of 1,000,000 tokens"),
        (IDLE + "for (i : 1 .. 50000) { for (j : 1 .. 50000) { } }", "limit of 1,000,000 tokens"),
        ("expression f(n) { g(n) } expression g(n) { f(n - 1) } byte x = f(3);" + IDLE, "(f -> g -> f)"),
        ("channel c[2];" + IDLE, "needs types"),
        (IDLE + 'property ltl a "true" property ltl a "false"', "declared twice"),
        (IDLE + 'property ltl a "G', "never closed"),
    ],
)
def test_errors(load, text, message):
    with pytest.raises(iocheck.InputError, match=r"model\.dve:1:") as error:
        load(text + " system async;")
    assert message in str(error.value)


@pytest.mark.parametrize(("body", "message"), [("f{0}() + f{0}()", "tokens"), ("-f{0}()", "nesting")])
def test_macros_cannot_expand_past_the_limits(load, body, message):
    depth = 60 if message == "tokens" else 3000
    macros = "".join(f"expression f{n + 1}() {{ {body.format(n)} }}" for n in range(depth))
    with pytest.raises(iocheck.InputError, match=message):
        load(f"expression f0() {{ 1 }} {macros} int x = f{depth}(); {IDLE} system async;")


def test_an_expansion_is_refused_before_it_breaks_the_cap(load):
    text = (
        TEMPLATE % f"guard {' + '.join(['i'] * 200)};" + "for (i : 1 .. 2000) { process T(i); } system async;"
    )
    with pytest.raises(iocheck.InputError, match="try --memory"):
        load(text, memory="233M")


def test_a_model_error_names_the_instance(load):
    report = iocheck.check(load(TEMPLATE % "guard 1 / i;" + "process T(1); process T(0); system async;"))
    assert "division by zero, in the last state (in T(0))" in report.trace.conclusion


@pytest.mark.parametrize(
    ("expression", "warns"),
    [
        *(
            (e, True)
            for e in ("10 - 3 - 2", "x - i + 1", "x * 3 / 2", "x imply x imply i", "1 + x * 2 - i - i")
        ),
        *(
            (e, False)
            for e in ("x + i - 1", "(x - i) - 1", "x * i * 2", "2 * 4 / 2", "x or x and i", "x - i * 2")
        ),
    ],
)
def test_grouping_that_differs_in_divine_3_gets_one_warning(load, expression, warns):
    text = "byte x;" + TEMPLATE % f"guard {expression};" + "process T(1); process T(2); system async;"
    assert ["but DiVinE 3 reads" in warning for warning in load(text).warnings] == [True] * warns
    assert not load(f"int x = 10 - 3 - 2; {IDLE} system async;").warnings


def test_a_macro_of_a_formula_and_an_unused_template_get_warnings(load):
    text = f"""byte x; expression f() {{ x - 2 - 1 }} property ltl a "G f" {IDLE} {TEMPLATE % ""} system async;"""
    unused, grouping = load(text).warnings
    assert "no instance" in unused and "but DiVinE 3 reads" in grouping


INPUTS = (
    """input byte a[3] = {1, 2}; process P { input int n = 4; byte b[n]; state s; init s; } system async;"""
)


@pytest.mark.parametrize("name", ["model.dve", pytest.param("model.mdve", marks=needs_m4)])
def test_inputs(cli, write, name):
    _, out, _ = cli("info", write(INPUTS, name), "-Da={7, 010, 2 + 1}", "-Dn=0x2", "--json")
    assert [v["initial"] for v in json.loads(out)["variables"]] == [[7, 10, 3], 2, [0, 0]]


@pytest.mark.parametrize(
    ("define", "message"),
    [
        ("a=256", "does not fit"),
        ("a=1,2,3,4", "too many"),
        ("n=x", "needs a number"),
        ("N=1", "did you mean 'n'"),
    ],
)
def test_a_wrong_input_is_refused(cli, write, define, message):
    code, _, err = cli("run", write(INPUTS), "-D", define)
    assert code == 2 and message in err


def test_a_checkpoint_belongs_to_its_inputs(cli):
    assert cli("explore", RING, "-DN=4", "--max-time", 0)[0] == 3
    other, same = (json.loads(cli("explore", RING, f"-DN={n}", "--resume", "--json")[1]) for n in (3, 4))
    assert [(r["resumed"], r["states"] == 44) for r in (other, same)] == [(False, True), (True, False)]


PROPERTIES = """expression Done() { P.b }
    property ltl ends 'F Done'
    property process Stays { state q; init q; accept q; trans q -> q { guard P.a; } }
    process P { state a, b; init a; trans a -> b {} }
    property process Comes { state q, r; init q; accept r; trans q -> q {} q -> r { guard Done(); } r -> r {} }
    process Own { state q; init q; accept q; trans q -> q { guard false; } }
    system async property Own;"""


def test_properties_are_numbered_and_named(cli, write):
    path = write(PROPERTIES)
    reports = map(json.loads, cli("run", path, "--json")[1].splitlines())
    verdicts = [(1, "holds"), (2, "holds"), (3, "violated"), (4, "holds")]
    assert [(r["property"], r["verdict"]) for r in reports] == verdicts
    assert [cli("run", path, "--property", name)[0] for name in ("Own", "Comes", 3, "ends")] == [0, 1, 1, 0]
    assert "did you mean 'Comes'" in cli("run", path, "--property", "comes")[2]
    explored = [cli("explore", path, *more, "--json")[1] for more in ([], ["--property", "Comes"])]
    assert [json.loads(out)["states"] for out in explored] == [1, 3]


def test_load_explores_the_system_and_checks_no_property_by_default():
    problem = iocheck.load(RING)
    assert iocheck.explore(problem).states == 44
    with pytest.raises(iocheck.InputError, match="has 2 properties"):
        iocheck.check(problem)
    assert [iocheck.check(own).verdict for own in iocheck.load_all(RING)] == ["holds", "violated"]


@pytest.mark.parametrize("asked", [["-DN=4", "--property", "never_last"], ["--property", "Comes"]])
def test_a_trace_replays_without_its_options(cli, write, tmp_path, asked):
    model = RING if "-DN=4" in asked else write(PROPERTIES)
    assert cli("run", model, *asked, "--trace", tmp_path / "t.json")[0] == 1
    code, out, _ = cli("replay", model, tmp_path / "t.json")
    assert code == 0 and ("Station(3): idle -> busy" in out) == (model == RING)


@pytest.mark.parametrize("ending", ["parquet", "zarr", "h5"])
def test_saved_states_have_the_names_of_instances(cli, tmp_path, ending):
    path = tmp_path / f"ring.{ending}"
    assert cli("explore", MODELS / "ring_election.dve", "-DN=2", "--save", path)[0] == 0
    if ending == "parquet":
        names = pytest.importorskip("pyarrow.parquet").read_schema(path).names
    else:
        opened = (
            pytest.importorskip("zarr").open_group if ending == "zarr" else pytest.importorskip("h5py").File
        )
        names = list(opened(path, mode="r"))
    assert {"Station(1)", "Station(0).seen", "Station(1).inbox.length"} <= set(names)
