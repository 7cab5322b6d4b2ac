"""Sweeps from Python, their tables by phase, and their figures."""

import importlib
import itertools
import json
import zipfile

import pyarrow.parquet as pq
import pytest

import iocheck
from iocheck.export.sweep_table import PARTS, make_row
from iocheck.sweeps.cell import Cell
from tests.support import MODELS, ROOT

LOCK = MODELS / "spin_lock.dve"
COUNTER = ROOT / "tests/fixtures/counter.py"
GRID = """byte a, b, c; process G { state s; init s; trans s -> s { guard a < 15; effect a = a + 1; },
    s -> s { guard b < 15; effect b = b + 1; }, s -> s { effect c = (c * 5 + a + 1) % 32; }; } system async;"""


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """One real report, with its transfers changed for each cell."""
    options = iocheck.Options(
        buffer="256K", block_size=512, mode="external", scratch=tmp_path_factory.mktemp("scratch")
    )
    report = iocheck.check(iocheck.load(GRID, ltl='G F "c < 32"'), options).to_dict()
    rows = []
    for size, merge, n in itertools.product((1, 2, 4), ("auto", "always"), (2, 3)):
        options = {"buffer": f"{size}M", "merge": merge, "defines": {"N": str(n)}}
        row = make_row("key", "run", "_a$b$.dve", options, 0, report)
        rows.append(
            row | {"buffer": size << 20, "blocks_read": 4000 * n // size, "blocks_written": len(merge)}
        )
    return iocheck.Sweep(rows)


def test_a_sweep_of_a_space_and_a_policy_is_by_phase_and_knows_what_has_changed(tmp_path):
    limit = [3]

    def policy(counts):
        print("a policy may print")
        return counts.pending_layers >= limit[0]

    problem = iocheck.load(LOCK, ltl="G F !A.critical || G F !B.critical")
    arguments = [iocheck.load(COUNTER)._subject.space, problem], tmp_path / "table.parquet"
    first = iocheck.sweep(*arguments, merge=policy, mode="external")
    assert [(row["model"], row["merge"], row["verdict"]) for row in first] == [
        ("step", "policy", "holds"),
        (str(LOCK), "policy", "holds"),
    ]
    for row in first:
        phases = {phase["name"]: phase for phase in row["phases"]}
        assert row["generation_seconds"] >= phases["generate"]["seconds"] > 0
        assert (row["cycles_seconds"] > 0) == (row["model"] != "step")
        assert sum(phase["merges"] for phase in row["phases"]) == row["merges"]
    assert iocheck.sweep(*arguments, merge=policy, mode="external").rows == first.rows
    assert pq.read_table(arguments[1]).to_pylist() == first.to_arrow().to_pylist()
    before = Cell("run", problem, {"merge": policy}).key()
    limit[0] = 4
    assert Cell("run", problem, {"merge": policy}).key() != before


def test_a_policy_that_raises_fails_only_its_cell():
    table = iocheck.sweep(LOCK, command="explore", merge=[lambda _: 1 // 0, iocheck.merge_always])
    rows = table.rows
    assert [(row["merge"], row["verdict"]) for row in rows] == [
        ("<lambda>", "failed"),
        ("always", "explored"),
    ]
    assert list(table.lines())[-1].startswith("spin_lock.dve failed: ZeroDivisionError")


def test_cells_get_the_values_that_modules_have_now_and_names_of_their_own(write, monkeypatch, tmp_path):
    code = "LIMIT = 5\ndef step(s, a):\n    s[0] += 1\n    return s[0] < LIMIT\n"
    write(
        code + "def every(n):\n    return lambda counts: counts.pending_layers >= n * LIMIT // 20",
        "own_module.py",
    )
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("own_module")
    module.LIMIT = 20
    space = iocheck.Space([32], [[0]], 1, module.step, name="line")
    table = iocheck.sweep(space, command="explore", merge=[module.every(2), module.every(10)])
    found = [(row["model"], row["merge"], row["states"], row["merges"]) for row in table]
    assert found == [("line", "<lambda> #1", 20, 11), ("line", "<lambda> #2", 20, 3)]


def test_the_cell_of_a_python_file_changes_with_what_that_imports(write):
    model = write("import iocheck, beside\nspace = iocheck.Space([3], [[0]], 1, beside.step)", "model.py")
    keys = set()
    for body in ("False", "False  # A comment", "state[0] > 1"):
        write(f"def step(state, action):\n    return {body}", "beside.py")
        keys.add(Cell("run", str(model), {}).key())
    assert len(keys) == 2


def test_each_phase_of_the_manual_is_in_a_part_or_is_known_to_be_in_none():
    lines = (ROOT / "docs/io.md").read_text().partition("## Phases")[2].splitlines()
    phases = {
        name for line in lines if line.startswith("| `") for name in line.split("|")[1].split("`")[1::2]
    }
    others = "compile resume checkpoint walk move edges liveness vacuity trace lasso replay save"
    assert phases == {*itertools.chain(*PARTS.values()), *others.split()}


def test_a_table_of_format_1_takes_further_cells_and_says_what_it_lacks(cli, tmp_path, monkeypatch):
    with zipfile.ZipFile(ROOT / "tests/fixtures/left-by-08b446b.zip") as files:
        files.extractall(tmp_path, ["sweep.parquet", "model.dve"])
    monkeypatch.chdir(tmp_path)
    old = pq.read_table("sweep.parquet").to_pylist()
    assert "nothing by phase" in cli("plot", "sweep.parquet", "--y", "cycles_seconds")[2]
    iocheck.sweep(LOCK, "sweep.parquet")
    *kept, new = pq.read_table("sweep.parquet").to_pylist()
    assert [{name: row[name] for name in old[0]} for row in kept] == old
    assert kept[0]["phases"] is None and new["phases"]
    code, _, err = cli("plot", "sweep.parquet", "--y", "generation_seconds")
    assert code == 0 and "left out for want of generation_seconds" in err


def curves(axes):
    return [(list(line.get_xdata()), list(line.get_ydata())) for line in axes.get_lines()]


def test_axes_series_scales_and_bounds(table):
    figure = iocheck.plot(table, series="merge", log="xy", bounds=True)
    first, second = figure.axes
    buffers, row = [1 << 20, 2 << 20, 4 << 20], table.rows[0]
    assert (first.get_title(), second.get_title(), first.get_xscale(), first.get_yscale()) == (
        "N=2",
        "N=3",
        "log",
        "log",
    )
    assert curves(first) == [
        (buffers, [8004, 4004, 2004]),
        (buffers, [8006, 4006, 2006]),
        (buffers, [row["scan_states"]] * 3),
        (buffers, [row["sort_transitions"]] * 3),
    ]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [
        "merge=auto",
        "merge=always",
        "scan(V)",
        "sort(E)",
    ]
    assert curves(iocheck.plot(table, x="N", y="blocks_read", log="none").axes[0])[0] == (
        [2, 3],
        [8000, 12000],
    )


@pytest.mark.parametrize(
    "choices", [{}, {"x": "N", "y": "transfers,cycles_seconds"}, {"x": "merge", "bounds": True}]
)
def test_the_legend_covers_no_panel_and_is_whole(table, choices, tmp_path):
    figure = iocheck.plot(table, tmp_path / "figure.pdf", **choices)
    figure.draw_without_rendering()
    legend = figure.legends[0].get_window_extent()
    assert not any(legend.overlaps(axes.get_tightbbox()) for axes in figure.axes)
    assert figure.bbox.contains(*legend.min) and figure.bbox.contains(*legend.max)
    assert b"/Type3" not in (tmp_path / "figure.pdf").read_bytes()


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ({"y": "transfer"}, "did you mean 'transfers'"),
        ({"x": "bufer"}, "did you mean 'buffer'"),
        ({"series": "algorithm"}, "no option 'algorithm'; it has model, buffer, merge, N"),
        ({"y": "seconds", "bounds": True}, "--bounds are in block transfers"),
        ({"log": "z"}, "--log must be one of"),
    ],
)
def test_bad_choices(table, choices, words):
    with pytest.raises(iocheck.InputError, match=words):
        iocheck.plot(table, **choices)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"models": [], "buffer": "1M"}, "from 1 to 100,000 cells"),
        ({"models": LOCK, "bufer": "1M"}, "did you mean 'buffer'"),
        ({"models": LOCK, "command": "check"}, "'command' must be"),
        ({"models": [3]}, "expected a Space"),
        ({"models": "grid.toml", "buffer": "1M"}, "give no others"),
    ],
)
def test_bad_sweeps(arguments, words):
    with pytest.raises(iocheck.InputError, match=words):
        iocheck.sweep(**arguments)


def test_a_family_makes_a_line_over_its_states_and_outdated_rows_are_left_out(table):
    rows = [row | {"states": 10 ** int(json.loads(row["options"])["defines"]["N"])} for row in table.rows[:4]]
    with pytest.warns(UserWarning, match="has changed since: 1 earlier rows"):
        figure = iocheck.plot(iocheck.Sweep([rows[0] | {"cell": "old"}, *rows]), x="states", y="transfers")
    assert curves(figure.axes[0]) == [([100, 1000], [8004, 12004]), ([100, 1000], [8006, 12006])]
