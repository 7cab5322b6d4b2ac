"""The command `draw`, with Graphviz as the judge of DOT."""

import json
import random
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

import iocheck
from tests.random_models import RandomModel
from tests.support import MODELS, system_of

needs_graphviz = pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
AWKWARD_NAME = 'a"b\\N<i>&amp;{{title}}.dve'
# Its names are DOT's keywords.
AWKWARD = """// </script><script>window.hacked = 1</script> <!-- {{data}} \U0001f600
channel {byte} edge[2]; byte graph;
process node { state digraph, strict; init digraph; trans
  digraph -> strict { /* "]; } \\ </text> */ guard graph < 2 && graph < 9; sync edge!graph; effect graph = graph + 1; },
  strict -> digraph {}; }
process subgraph { byte x; state s; init s; trans s -> s { sync edge?x; }; }
system async;"""


def laid_out(path):
    done = subprocess.run(["dot", "-Tjson0", path], capture_output=True, text=True, check=True)
    assert done.stderr == ""
    return json.loads(done.stdout)


def texts_in(svg):
    return ["".join(text.itertext()) for text in ElementTree.fromstring(svg).iterfind(".//{*}text")]


def rendered(path):
    return (
        path.read_text()
        if path.suffix == ".svg"
        else subprocess.check_output(["dot", "-Tsvg", path], text=True)
    )


@needs_graphviz
@pytest.mark.parametrize("seed", range(45))
def test_graphviz_accepts_each_drawing_and_a_state_graph_has_the_reports_counts(cli, write, tmp_path, seed):
    model, out, walk = (
        write(RandomModel(random.Random(seed), safe=True).text()),
        tmp_path / "out.dot",
        tmp_path / "walk",
    )
    report = iocheck.explore(iocheck.load(model))
    code, _, said = cli("draw", model, "--states", "--max-states", 60, "-o", out)
    if report.states <= 60 and report.transitions <= 1200:
        graph = laid_out(out)
        assert (len(graph["objects"]), len(graph.get("edges", []))) == (report.states, report.transitions)
    else:
        assert (code, "limit of" in said, "--max-states N raises" in said, out.exists()) == (
            2,
            True,
            True,
            False,
        )
    assert cli("draw", model, "-o", out)[0] == 0
    system = system_of(iocheck.load(model))
    assert len(laid_out(out)["edges"]) == sum(1 + len(process.rules) for process in system.all_processes)
    cli("simulate", model, "--random", 12, "--seed", seed, "--trace", walk)
    assert cli("draw", model, "--trace", walk, "-o", out)[0] == 0
    assert laid_out(out)["objects"]


@needs_graphviz
@pytest.mark.parametrize("ending", [".dot", ".svg"])
@pytest.mark.parametrize("what", ["automata", "states", "trace"])
def test_names_stay_text(cli, write, tmp_path, what, ending):
    model, out, walk = write(AWKWARD, AWKWARD_NAME), tmp_path / f"out{ending}", tmp_path / "walk"
    cli("simulate", model, "--random", 9, "--seed", 0, "--trace", walk)
    options = {"automata": [], "states": ["--states"], "trace": ["--trace", walk]}[what]
    assert cli("draw", model, "-o", out, *options)[0] == 0
    texts = texts_in(rendered(out))
    assert any(text.startswith(str(model)) for text in texts)
    assert {"automata": "guard graph < 2 && graph < 9", "states": "node (edge)", "trace": "edge(1)"}[
        what
    ] in texts


def test_a_chart_has_the_messages_and_the_loop_and_needs_no_graphviz(cli, tmp_path, monkeypatch):
    model, trace, out = MODELS / "alternating_bit.dve", tmp_path / "trace.json", tmp_path / "out.svg"
    assert cli("run", MODELS / "spin_lock.dve", "--trace", lasso := tmp_path / "lasso.json")[0] == 1
    assert cli("run", model, "--trace", trace)[0] == 1
    monkeypatch.setenv("PATH", "")
    assert cli("draw", model, "--trace", trace, "-o", out)[0] == 0
    texts = texts_in(out.read_text())
    assert (texts.count("frame(0, 1)"), texts.count("ack(0)"), "loop" in texts) == (3, 2, False)
    assert cli("draw", MODELS / "spin_lock.dve", "--trace", lasso, "-o", out)[0] == 0
    assert "loop" in texts_in(out.read_text())
    assert cli("draw", model, "-o", tmp_path / "out.dot")[0] == 0
    code, _, said = cli("draw", model, "-o", out)
    assert (code, "install it with 'apt-get install graphviz'" in said) == (2, True)
    assert "loop" in texts_in(out.read_text())


@pytest.mark.parametrize(
    ("options", "says"),
    [
        (["-o", "out.png"], "ends in .dot or .svg"),
        (["-o", "out.html"], "only a trace is drawn as .html"),
        (["-o", "out.dot", "--states"], "more than the limit of 500 states; --max-states N raises that"),
        (["-o", "out.dot", "--max-states", "5"], "--max-states needs --states"),
        (["-o", "out.dot", "--states", "--trace", "t"], "not allowed with"),
        (["-o", "out.html", "--trace", "t"], "cannot read the trace"),
        (["-o", "nowhere/out.dot"], "there is no folder"),
        ([], "required: -o"),
    ],
)
def test_what_cannot_be_drawn_is_refused(cli, tmp_path, monkeypatch, options, says):
    monkeypatch.chdir(tmp_path)
    code, _, said = cli("draw", MODELS / "odometer.dve", *options)
    assert (code, says in said, list(tmp_path.iterdir())) == (2, True, [])
