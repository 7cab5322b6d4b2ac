"""Formulas and invariants as other tools write them."""

import json
import random

import pytest

import iocheck
from iocheck.core.deadlock import deadlock_test
from iocheck.core.evaluate import evaluate
from iocheck.core.operators import ModelError
from iocheck.ltl.formula import Formula, holds_on
from tests.dve_oracle import Oracle
from tests.random_models import LooseModel, RandomModel
from tests.support import ROOT, problem_of, system_of

DOOR = ROOT / "tests/cases/door.dve"
MODEL = """byte Flag, next[2]; process Up { byte x; state off, on; init off; } system async;"""
DEFINITIONS = """#define ONE 1
#define Is(v, n) v == n
#define first Is(Flag, 2 - ONE)
#define ME Up
#define On ME.on
"""
COMMON = {"!": "!", "U": "U", "W": "W", "R": "R", "->": "->", "<->": "<->", "&&": "&&", "||": "||", "X": "X"}
# For each tool, the spellings of operators and of three atoms.
NOTATIONS = {
    "divine": (
        COMMON | {"X": "O X", "F": "F", "G": "G", "&&": "* &&", "||": "+ ||", "xor": "^", "R": "V"},
        [["first", "Is(Flag, 1)"], ["On"], ["Is(next[ONE], 1)"]],
    ),
    "spot": (
        COMMON | {"F": "F", "G": "G", "&&": "&", "||": "|", "->": "=>", "<->": "<=>", "xor": "xor", "M": "M"},
        [['"Flag == 1"', "Flag"], ['"Up == on"', '"Up != off"', "Up.on"], ['"next[1] + Up.x > 0"']],
    ),
    "spin": (
        COMMON
        | {
            "X": "next X",
            "F": "eventually <>",
            "G": "always []",
            "&&": "/\\",
            "||": "\\/",
            "->": "implies ->",
        }
        | {"U": "until stronguntil U", "W": "weakuntil", "R": "release V", "<->": "equivalent"},
        [
            ["Flag", "Flag >= 1", "(Flag + 1) * 2 > 3"],
            ["Up.on"],
            ["next[1]", "0 - next[1] < Up->x", "1 <= next[1]"],
        ],
    ),
    "ltsmin": (
        COMMON | {"F": "<>", "G": "[]"},
        [["Flag == 1"], ['Up == "on"', 'Up != "off"'], ["next\\[1\\] == 1", "next\\[1\\] > Up\\.x"]],
    ),
}
RANKS = {"<->": 0, "->": 1, "xor": 2, "||": 3, "&&": 4, "U": 5, "W": 5, "R": 5, "M": 5}


def random_text(rng, operators, atoms, depth):
    """A formula, its text with few parentheses, and its rank."""
    if depth == 0:
        atom = rng.randrange(3)
        text = rng.choice(atoms[atom])
        return Formula("atom", atom=atom), text, 9
    operator = rng.choice(list(operators))
    word, rank = rng.choice(operators[operator].split()), RANKS.get(operator, 8)
    parts = [random_text(rng, operators, atoms, rng.randrange(depth)) for _ in range(1 + (rank < 8))]
    is_right = operator not in ("xor", "||", "&&")
    least = [rank] if rank == 8 else [rank + is_right, rank + (not is_right)]
    texts = [
        t if r >= need and rng.random() < 0.9 else f"({t})"
        for (_, t, r), need in zip(parts, least, strict=True)
    ]
    gap = " " if word.islower() or rng.random() < 0.5 or rank < 8 else ""
    text = word + gap + texts[0] if rank == 8 else f"{texts[0]} {word} {texts[1]}"
    return Formula(operator, tuple(formula for formula, _, _ in parts)), text, rank


@pytest.mark.parametrize("tool", NOTATIONS)
@pytest.mark.parametrize("seed", range(4))
def test_a_random_formula_reads_back_to_its_meaning(load, write, tool, seed):
    rng, names = random.Random(seed), write(DEFINITIONS, "names.ltl")
    for _ in range(40):
        formula, text, _ = random_text(rng, *NOTATIONS[tool], 4)
        claim = problem_of(load(MODEL, ltl=text, ltl_file=names)).claim
        for _ in range(12):
            word = [rng.randrange(8) for _ in range(rng.randint(1, 4))]
            start = rng.randrange(len(word))
            states = [(0, w & 1, 0, w >> 2, w >> 1 & 1, 0) for w in [*word, word[start]]]
            assert claim.holds_on(states, start) == holds_on(formula, word, start), text


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("Fa", "F a"),
        ("aUnext", "a U next"),
        ("next U X next", "(next) U (X (next))"),
        ("until release xor", "(until) R (xor)"),
        ("G dead", 'G "X == 3"'),
        ("X until", "X (until)"),
        ("!(Fa Wnext)", "!((F a) W next)"),
        ("X X", 'X "X"'),
    ],
)
def test_names_that_look_like_operators_keep_their_meaning(load, write, text, same):
    names = write(
        "".join(f"#define {n} X == {v}\n" for v, n in enumerate(["a", "next", "until", "dead", "xor"])), "p"
    )
    model = "byte X, Fa; process P { state s; init s; } system async;"
    first, second = (problem_of(load(model, ltl=own, ltl_file=names)).claim for own in (text, same))
    assert first.formula == second.formula
    assert all(first.holds_on([(0, x, 1)] * 2, 0) == second.holds_on([(0, x, 1)] * 2, 0) for x in range(5))


@pytest.mark.parametrize(
    ("formula", "tools"),
    [
        ("Door.open until Door.closed until Door.locked", ["Spin"]),
        ("Door.open implies Door.closed implies Door.locked", ["Spin"]),
        ('Door == "open" -> Door == "closed" U tries == 1', ["LTSmin"]),
        ("[] (tries == 1 -> tries == 2 -> log[0] == 3)", ["Spin", "LTSmin"]),
        ("always ! tries == 2", ["Spin"]),
        ("Door.open => Door.closed <=> Door.locked", ["Spot"]),
        ("always ! tries == 0", []),
        ("Door.open implies Door.closed until Door.locked", []),
        ('Door == "open" -> (Door == "closed" U tries == 1)', []),
        ("[] (Door.open -> Door.closed U Door.locked U Door.open)", []),
    ],
)
def test_a_tool_that_would_group_otherwise_is_named(formula, tools):
    warnings = iocheck.load(DOOR, ltl=formula).warnings
    assert [warning.split(", but ")[1].split()[0] for warning in warnings] == tools


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("[] (trys < 4)", "did you mean 'tries'"),
        ("G (tries & 1)", "put an expression on numbers in quotes"),
        ("G (Door.open * tries < 3)", "logical or arithmetic"),
        ("G (tries & mask)", "put an expression on numbers in quotes"),
        pytest.param("(" * 6 + "tries" + (" xor tries" * 100 + ")") * 6, "nesting", id="xor"),
        pytest.param('"' + "(" * 12 + "tries" + (" <-> tries" * 80 + ")") * 12 + '"', "nesting", id="<->"),
        ("G (tries = 1)", "n == 1"),
        ("G (0 < tries < 3)", "expected ')'"),
        ('G Door == "opn"', "did you mean 'open'"),
        ("G loop", "'loop' uses itself"),
        ("G below", "takes 1 argument(s), not 0"),
        ("G twice(1)", "limit of 1,000,000 tokens"),
        ("missing.ltl", "no file of that name"),
    ],
)
def test_errors(write, formula, message):
    names = write(
        "#define mask 2\n#define loop !loop\n#define below(n) tries < n\n#define twice(x) twice(x + x)",
        "p.ltl",
    )
    with pytest.raises(iocheck.InputError) as error:
        iocheck.load(DOOR, ltl=formula, ltl_file=names)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("invariant", "verdict"),
    [
        ("Door.closed -> log[1] -> tries == 9", "violated"),
        ("Door.locked -> Door.open -> false", "holds"),
        ("log[1] <-> tries == 3", "holds"),
        ("tries <-> tries + tries", "holds"),
        ('Door != "locked" -> !dead && log\\[1\\]', "holds"),
        ("Door == locked || Door == closed", "violated"),
    ],
)
def test_invariants(invariant, verdict):
    assert iocheck.check(iocheck.load(DOOR, invariant=invariant)).verdict == verdict


@pytest.mark.parametrize(
    "text",
    [
        "// Spin\n#define full (tries == 3)\nltl safe { [] !full }\n",
        "[] (tries\n < 3)",
        "#define Below(n) tries < n\n#define N 3\n#property G Below(N)",
    ],
)
def test_a_formula_in_a_file_is_checked_and_replayed(cli, write, tmp_path, text):
    path, trace = write(text, "formula"), tmp_path / "t.json"
    assert cli("run", DOOR, "--config", write('ltl = "formula"', "c.toml"), "--trace", trace)[0] == 1
    assert (cli("run", DOOR, "--ltl", path, "--trace", path)[0], path.read_text()) == (2, text)
    path.unlink()
    assert cli("replay", DOOR, trace)[0] == 0


def test_a_formula_comes_before_a_file_of_that_name(cli, write, tmp_path, monkeypatch):
    write("false", "Door.locked")
    monkeypatch.chdir(tmp_path)
    assert [cli("run", DOOR, "--ltl", name)[0] for name in ("Door.locked", "./Door.locked")] == [0, 1]


@pytest.mark.parametrize("seed", range(60))
def test_dead_is_true_where_the_interpreter_has_no_step(load, seed):
    rng = random.Random(seed)
    system = system_of(load((LooseModel if seed % 3 == 0 else RandomModel)(rng).text()))
    test, interpreter = deadlock_test(system), Oracle(system)
    limits = {process.control: len(process.locations) for process in system.all_processes}
    limits |= {channel.length: channel.capacity + 1 for channel in system.queues}
    for _ in range(60):
        state = tuple(rng.randrange(limits.get(v, 3)) for v in system.stored for _ in v.slots)
        try:
            steps = list(interpreter.system_steps(state))
        except ModelError:
            continue
        assert evaluate(test, state) == (not steps)


@pytest.mark.parametrize(
    ("arguments", "pointer"),
    [
        (["metrics", DOOR], "use 'iocheck explore'"),
        ([DOOR], f"use 'iocheck run {DOOR}'"),
        (["explor", DOOR], "did you mean 'explore'"),
        (["run", "--threads", "2", DOOR], "use --workers N"),
        (["run", "-w4", DOOR], "use --workers N"),
        (["run", "N=3", DOOR], "write -D N=3"),
        (["run", DOOR, "--max-memory=100"], "use --memory SIZE"),
        (["run", DOOR, "-m10000"], "no limit on its depth"),
        (["run", DOOR, "-DSAFETY"], "use --safety"),
        (["run", DOOR, "--assert"], "always checks assertions"),
        (["run", "--scrach", "x", DOOR], "did you mean '--scratch'"),
        (["run", "--algo", "map", DOOR], "did you mean '--algorithm'"),
    ],
)
def test_a_habit_gets_a_pointer(cli, arguments, pointer):
    code, _, err = cli(*arguments)
    assert code == 2 and pointer in err


def test_the_definitions_of_an_invariant_belong_to_its_checkpoint_and_trace(cli, write, tmp_path):
    path, trace = write("#define ok tries < 9\nok", "door.inv"), tmp_path / "t.json"
    assert cli("run", DOOR, "--invariant", path, "--max-time", 0)[0] == 3
    path.write_text("#define ok tries != 1\nok")
    code, out, _ = cli("run", DOOR, "--invariant", path, "--resume", "--json", "--trace", trace)
    assert (code, json.loads(out)["resumed"], cli("replay", DOOR, trace)[0]) == (1, False, 0)


@pytest.mark.parametrize(
    ("formula", "verdict"),
    [("G !done", "violated"), ("FreeUAny", "holds"), ("G negative(1)", "holds"), ("G at(T(0), s)", "holds")],
)
def test_macros_and_definitions_as_atoms(load, write, formula, verdict):
    lines = ["Free x == 0", "Any true", "negative(i) -i < x", "at(p, s) p.s"]
    names = write("".join(f"#define {line}\n" for line in lines), "p.ltl")
    model = "byte x, done; expression done() { x == 0 } process T(key i) { state s; init s; } process T(0);"
    assert iocheck.check(load(model + " system async;", ltl=formula, ltl_file=names)).verdict == verdict


@pytest.mark.parametrize(
    ("formula", "warning"),
    [
        ("tries -> <>log[0] U log[1]", None),
        ("tries -> log[0] -> log[1]", "Spin reads"),
        ("tries & log[1]", "bitwise"),
    ],
)
def test_an_ltl_block_is_spins(write, formula, warning):
    warnings = iocheck.load(DOOR, ltl=write(f"ltl f {{ [] ({formula}) }}", "f")).warnings
    assert [warning in own for own in warnings] == [True] * bool(warning)
