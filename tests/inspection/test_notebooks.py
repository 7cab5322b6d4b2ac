"""The API for notebooks: a model as text, short reprs, HTML, drawings and walks."""

import html.parser
import json
import shutil

import nbformat
import pytest
from nbclient import NotebookClient

import iocheck
from tests.support import MODELS, ROOT

MARKUP = "<script>alert('$x$')</script>&amp;"
HOSTILE = f"""byte x; active proctype P() {{ do :: x < 200 -> x++; printf("{MARKUP}") :: else -> assert(x < 9) od }}"""


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_the_notebook_of_examples_runs(tmp_path):
    notebook = nbformat.read(ROOT / "docs/examples.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    texts = " ".join(output.get("text") or output["data"]["text/plain"] for output in outputs)
    # Frame and Stewart's number for eight disks on four pegs.
    for words in (
        "explored, 65,536 states",
        "<Trace: invariant, 33 steps>",
        "65536 states in",
        "<Sweep: 4 rows>",
    ):
        assert words in texts
    kinds = {kind for output in outputs for kind in output.get("data", ())}
    assert kinds == {"text/plain", "text/html", "image/png", "image/svg+xml"}


@pytest.mark.parametrize("name", ["spin_lock.dve", "lost_wakeup.pml", "lease_directory.m", "token_ring.mdve"])
def test_a_text_is_read_as_its_file_is(name):
    if name.endswith(".mdve") and not shutil.which("m4"):
        pytest.skip("m4 is not installed")
    text = (MODELS / name).read_text()
    problems = [iocheck.load(MODELS / name), iocheck.load(text=text), iocheck.load(text)]
    walks = [[step.state for step in iocheck.simulate(own, 12, seed=5).steps] for own in problems]
    assert walks[0] == walks[1] == walks[2] and len(walks[0]) > 2


def test_bad_texts():
    for arguments, words in (
        ({"text": "byte x; active proctype P() { y++ }"}, "<text>:1:31: error"),
        ({"text": " "}, "not empty"),
        ({}, "either a model's path or its 'text'"),
        ({"path": "no such file.pml"}, "No such file"),
        ({"text": "import os\nos.abort()"}, "<text>:1"),
    ):
        with pytest.raises(iocheck.InputError, match=words):
            iocheck.load(**arguments)


def test_reprs_are_short_and_text_stays_text(write):
    problem = iocheck.load(write(HOSTILE, "<b>&.pml"))
    report = iocheck.check(problem)
    assert repr(report.trace) == f"<Trace: assertion, {len(report.trace.steps) - 1} steps>"
    assert all(len(repr(own)) < 200 and "\n" not in repr(own) for own in (problem, report))
    pages = [Page(own._repr_html_()) for own in (problem, report, report.trace)]
    assert all(page.tags.isdisjoint({"script", "b"}) for page in pages)
    assert "<b>&.pml" in pages[0].text and "violated (assertion)" in pages[1].text and "svg" in pages[1].tags
    assert MARKUP in pages[2].text and "more steps" in pages[2].text


def test_drawings_and_walks_are_those_of_the_commands(cli, tmp_path):
    model = MODELS / "lost_wakeup.pml"
    problem, walk = iocheck.load(model), tmp_path / "walk.json"
    cli("simulate", model, "--random", 9, "--seed", 3, "--trace", walk)
    trace = iocheck.simulate(problem, 9, seed=3)
    assert json.loads(walk.read_text()) == trace.to_dict()
    for ending, keywords, flags in (
        ("dot", {}, []),
        ("dot", {"states": True, "max_states": 9000}, ["--states", "--max-states", 9000]),
        ("svg", {"trace": trace}, ["--trace", walk]),
        ("html", {"trace": trace}, ["--trace", walk]),
    ):
        ours, theirs = tmp_path / f"ours.{ending}", tmp_path / f"theirs.{ending}"
        drawing = iocheck.draw(problem, ours, **keywords)
        assert cli("draw", model, "-o", theirs, *flags)[0] == 0
        assert drawing.text == ours.read_text() == theirs.read_text()
    assert Page(drawing._repr_html_()).tags == {"iframe"}
    with pytest.raises(iocheck.InputError, match="not a trace of"):
        iocheck.draw(iocheck.load(MODELS / "spin_lock.dve"), trace=trace)
