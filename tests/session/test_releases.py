"""What earlier commits stored. `benchmarks/cross_release.py --fixture` made these files, and they are never made again."""

import json
import zipfile

import pytest

import iocheck
from tests.ranks import check_on_ranks
from tests.support import MODELS, ROOT, interpreted_coverage, system_of

ARCHIVES = sorted((ROOT / "tests/fixtures").glob("left-by-*.zip"))


def left_in(archive):
    with zipfile.ZipFile(archive) as files:
        return json.loads(files.read("left.json"))


def unpack(archive, folder, monkeypatch, prefix):
    with zipfile.ZipFile(archive) as files:
        files.extractall(
            folder, [name for name in files.namelist() if name.startswith((prefix, "model.dve"))]
        )
    for path in folder.glob("checkpoints/*/*"):
        path.chmod(0o700)
    monkeypatch.chdir(folder)


def answer(report):
    return [report.verdict, report.reason, report.states, report.transitions, list(report.layers)]


@pytest.mark.parametrize(
    ("archive", "case"),
    [
        pytest.param(archive, case, id=f"{archive.stem} {case['phase']} {case['options'].get('mode', '')}")
        for archive in ARCHIVES
        for case in left_in(archive)["checkpoints"]
    ],
)
def test_a_checkpoint_of_each_phase_resumes(tmp_path, monkeypatch, archive, case):
    unpack(archive, tmp_path, monkeypatch, case["scratch"] + "/")
    options = iocheck.Options(scratch=case["scratch"], resume=True, **case["options"])
    problem = iocheck.load("model.dve", **case["reading"])
    report = getattr(iocheck, case["command"])(problem, options)
    assert (report.resumed, answer(report)) == (True, case["answer"])
    if report.complete and not report.reduced:
        assert report.coverage == interpreted_coverage(system_of(problem))[0]


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_the_parts_of_two_ranks_resume(tmp_path, ranks):
    """`explore --merge always` on two ranks was stopped after it had placed its states."""
    with zipfile.ZipFile(ROOT / "tests/fixtures/parts-4.zip") as files:
        files.extractall(tmp_path)
    for path in tmp_path.glob("scratch/*"):
        path.chmod(0o700)
    problem, options = (
        iocheck.load(tmp_path / "model.dve"),
        iocheck.Options(scratch=tmp_path / "scratch", resume=True),
    )
    report, whole = check_on_ranks(problem, [options] * ranks, checks=False), iocheck.explore(problem)
    assert (report.resumed, answer(report), report.coverage) == (True, answer(whole), whole.coverage)


def test_a_walk_of_format_3_replays(cli):
    assert cli("replay", MODELS / "spin_lock.dve", ROOT / "tests/fixtures/trace-3.json")[0] == 0


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda archive: archive.stem)
def test_the_other_files_open(cli, tmp_path, monkeypatch, archive):
    unpack(archive, tmp_path, monkeypatch, "")
    assert [cli("replay", "model.dve", name)[0] for name in ("lasso.json", "path.json")] == [0, 0]
    assert [cli("plot", name)[0] for name in ("log.parquet", "sweep.parquet")] == [0, 0]
    assert "0 are still to run" in cli("sweep", "sweep.toml")[2]
    for name in ("graph.zarr", "graph.h5"):
        assert (
            answer(iocheck.check(iocheck.load(name), iocheck.Options(algorithm="owcty")))
            == left_in(archive)["graph"]
        )
