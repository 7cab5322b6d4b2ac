"""The examples in the README and the docs work."""

import re
import shlex
import shutil

import pytest

from iocheck.sweeps.grid import read_grid
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    """Of a line that first installs iocheck, only the last command is taken."""
    for language, code in re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language == "sh":
            commands = (
                line.split("&& .venv/bin/")[-1].removeprefix(".venv/bin/") for line in code.splitlines()
            )
            yield from (("sh", command) for command in commands if command.startswith("iocheck "))
        else:
            yield language, code


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.name)
def test_examples(cli, tmp_path, monkeypatch, write, page):
    for folder in ("benchmarks", "configs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (tmp_path / "scratch").mkdir()
    monkeypatch.chdir(tmp_path)
    for language, code in examples(page):
        if language == "python":
            exec(code, {})
        elif language == "toml":
            assert read_grid(str(write(code, "sweep.toml"))).cells
        elif ".mdve" not in code or shutil.which("m4"):
            expected = re.search(r"# exit code (\d)", code)
            assert cli(*shlex.split(code, comments=True)[1:])[0] == (int(expected[1]) if expected else 0), (
                code
            )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", page.read_text()):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
