"""Checkpoints of several ranks: crashes while they are saved, other numbers of ranks, and parts that do not belong."""

import functools
import gc
import itertools
import random
import shutil
import threading
import weakref
from collections import defaultdict
from pathlib import Path
from unittest import mock

import pytest

import iocheck
from iocheck import tuning
from iocheck.extmem.control import Control
from iocheck.extmem.files.filesystem import FileSystem
from iocheck.search.model import NarrowKeys
from iocheck.search.strategy import ON_THE_FLY
from tests.extmem.checkpoint.test_crashes import BYSTANDER, FORMULA, MODEL, answer, scratch  # noqa: F401
from tests.ranks import check_on_ranks
from tests.search.test_ranks import SHARED_METHODS, move_early  # noqa: F401
from tests.support import tiny_plan


@pytest.fixture
def run(load, monkeypatch):
    monkeypatch.setattr(tuning.keys, "WALK_STATES", 2)
    monkeypatch.setattr(tuning.cycles, "FIRST_PROBE_TRANSITIONS", 1 << 30)
    monkeypatch.setattr(tuning.cycles, "FIRST_ATTEMPT_TRANSITIONS", 60)
    monkeypatch.setattr(tuning.cycles, "FIRST_SAMPLE", 1)
    monkeypatch.setattr(FileSystem, "sync", lambda *_: None)
    monkeypatch.setattr(
        "iocheck.session.budget.Plan.of", lambda *_: tiny_plan(chunk_bytes=64, flexible=1500, most_task=3000)
    )
    problem = functools.cache(lambda last: load(MODEL.replace("LAST", str(last))))
    beside = functools.cache(
        lambda last: load(MODEL.partition("process N")[0] + BYSTANDER, ltl=FORMULA.format(last))
    )

    def run(scratches, last=2801, stop=None, progress=None, **options):
        own = (beside if options.keys() & {"por", "fair"} else problem)(last)
        return check_on_ranks(
            own, [iocheck.Options(scratch=path, **options) for path in scratches], True, stop, progress
        )

    return run


@pytest.fixture
def homes(scratch):  # noqa: F811
    return [scratch / str(rank) for rank in range(4)]


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if not path.name.startswith("owner-")}


def restore(home, name, files):
    (home / name).mkdir(mode=0o700, parents=True)
    for file, data in files.items():
        (home / name / file).write_bytes(data)


def folders_in(homes):
    return [folder for home in homes for folder in home.glob("*")]


@pytest.fixture
def images(monkeypatch, thorough):
    """For each rank, its folder's name and files before and after each renaming of a manifest."""
    seen, rename = defaultdict(list), FileSystem.rename

    def renaming(self, *names):
        before = files_in(self.folder)
        rename(self, *names)
        seen[self.folder].append((self.folder.name, before, files_in(self.folder)))

    def record(function):
        turns = defaultdict(itertools.count)
        with monkeypatch.context() as patch:
            patch.setattr(FileSystem, "rename", renaming)
            patch.setattr(Control, "is_due", lambda self: next(turns[self]) % (1 if thorough else 11) == 0)
            return function(), list(zip(*seen.values(), strict=True))

    return record


@pytest.mark.parametrize(
    ("before", "last", "options"),
    [
        *(
            (3 - (name in ON_THE_FLY), 2801, {"mode": mode, "algorithm": name})
            for mode, name in SHARED_METHODS
            if name != "auto"
        ),
        (1, 2801, {"mode": "external"}),
        (1, 2801, {"algorithm": "negc"}),
        (2, 0, {}),
        (2, 2801, {"por": True}),
        (2, 2801, {"fair": True}),
    ],
)
def test_a_crash_at_any_checkpoint_resumes_on_any_number_of_ranks(
    run, homes, images, thorough, before, last, options
):
    whole, moments = images(lambda: run(homes[:before], last, **options))
    rng = random.Random(0)
    assert whole.verdict == ("violated" if last else "holds")
    assert {"widen", "place" if before > 1 else "generate"} <= {phase.name for phase in whole.phases}
    for parts in rng.sample(moments[1:], min(len(moments) - 1, 150 if thorough else 4)):
        own = homes[: rng.choice([before, 1, 2, 3])]
        own = own[:1] * len(own) if rng.random() < 0.3 else own
        for name, *both in parts:
            restore(rng.choice(own), name, rng.choice(both))
        report = run(own, last, resume=True, **options)
        assert answer(report) == answer(whole) or (
            report.verdict == "violated" and not (report.complete and whole.complete)
        )
        assert (report.resumed, folders_in(homes)) == (True, [])
        assert len(own) == 1 or sum(report.cluster["states_per_rank"]) == report.states


def stopping_in(phase):
    stop = threading.Event()
    return {"stop": stop, "progress": lambda progress: progress.phase == phase and stop.set()}


def test_a_run_moves_from_one_process_to_many_and_back_with_its_accounts(run, homes, tmp_path):
    whole, written = run(homes[:1], mode="external"), 0
    for ranks, phase in ((1, "widen"), (3, "reach"), (2, "peel"), (1, "lasso")):
        report = run(
            homes[:1] * ranks,
            mode="external",
            resume=True,
            io_log=tmp_path / "log.parquet",
            **stopping_in(phase),
        )
        assert (report.reason, report.resumed, len(folders_in(homes))) == ("signal", written > 0, ranks)
        assert report.io.bytes_written > written
        written = report.io.bytes_written
    report = run(homes[:1], mode="external", resume=True)
    assert (answer(report), report.io.merges >= whole.io.merges) == (answer(whole), True)
    assert len(report.trace.steps) == len(whole.trace.steps)


def test_parts_that_have_changed_places_are_not_moved(run, homes):
    run(homes[:3], **stopping_in("count"))
    report = run([homes[2], homes[0], homes[1]], resume=True)
    assert (report.verdict, "move" in [phase.name for phase in report.phases]) == ("violated", False)


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize(
    ("fault", "says"),
    [
        ("gone", "part 1 of 3 is missing"),
        ("stale", r"part 1 of 3, in .*iocheck-.*, is stale: it belongs to checkpoint \d+, not \d+"),
        ("other job", "part 1 of 3, in .* is stale: it belongs to another job"),
        ("manifest", "manifest is damaged: wrong checksum"),
        (".run", r"\.run is damaged"),
    ],
)
def test_a_part_that_does_not_belong_is_named_and_nothing_is_lost(run, homes, fault, says, ranks):
    run(homes[:3], **stopping_in("widen"))
    first = {folder: files_in(folder) for folder in folders_in(homes)}
    (folder,) = homes[1].iterdir()
    run(homes[:3], resume=True, max_time=0)
    bad = files_in(folder) if fault == "other job" else first[folder]
    if fault == "other job":
        for path, files in first.items():
            shutil.rmtree(path)
            restore(path.parent, path.name, files)
        run(homes[:3], resume=True, max_time=0)
    good = files_in(folder)
    if fault in ("manifest", ".run"):
        bad = {name: data[::-1] if name.endswith(fault) else data for name, data in good.items()}
    shutil.rmtree(folder)
    for path in folders_in(homes) if ranks == 1 else ():
        path.rename(homes[3].parent / path.name)
    own = homes[:3] if ranks == 3 else [homes[3].parent]
    if fault != "gone":
        restore(own[ranks // 2], folder.name, bad)
    with pytest.raises(iocheck.DamageError, match=says):
        run(own, resume=True)
    shutil.rmtree(own[ranks // 2] / folder.name, ignore_errors=True)
    restore(own[ranks // 2], folder.name, good)
    report = run(own, resume=True)
    assert (report.resumed, report.verdict) == (True, "violated")


def test_old_parts_that_outlived_a_move_are_passed_over_and_removed(run, homes):
    run(homes[:1] * 2, **stopping_in("widen"))
    old = {folder.name: files_in(folder) for folder in folders_in(homes)}
    later = run(homes[:1] * 3, resume=True, **stopping_in("select"))
    name, files = old.popitem()
    restore(homes[0], name, files)
    assert run(homes[:1] * 3, resume=True, max_time=0).states == later.states
    assert name not in [folder.name for folder in folders_in(homes)]


@pytest.mark.parametrize("marked", [0, 1])
def test_what_a_crash_leaves_of_a_finished_run_is_removed(run, homes, marked):
    run(homes[:2], **stopping_in("widen"))
    if marked:
        shutil.rmtree(homes[0])
    (next(homes[marked].iterdir()) / "ended").touch()
    assert (run(homes[:2], resume=True).resumed, folders_in(homes)) == (False, [])


def test_a_first_checkpoint_counts_once_all_ranks_have_written_it(run, homes):
    run(homes[:2], max_time=0)
    for folder in folders_in(homes):
        (folder / "manifest").rename(folder / "manifest.next")
        (folder / "resumable").unlink()
    assert not run(homes[1:2], resume=True).resumed
    assert (run(homes[:2], resume=True).resumed, folders_in(homes)) == (True, [])


def test_a_widening_keeps_no_buffers_alive(run, homes):
    failures = []

    def note(self, key):
        made(self, key)
        failures.append(weakref.ref(self))

    def look(progress):
        if progress.phase == "hash":
            gc.collect()
            alive.append(sum(failure() is not None for failure in failures))

    made, alive = NarrowKeys.__init__, []
    with mock.patch.object(NarrowKeys, "__init__", note):
        run(homes[:2], progress=look)
    assert failures and set(alive) == {0}


def test_a_move_that_finds_no_room_leaves_the_old_parts(run, homes):
    run(homes[:1], **stopping_in("select"))
    (old,) = folders_in(homes)
    assert run(homes[:2], resume=True, max_disk=100).reason == "max-disk"
    assert folders_in(homes) == [old]
    assert run(homes[:2], resume=True).resumed


def test_a_failed_rename_at_one_rank_loses_no_checkpoint(run, homes, monkeypatch):
    rename = FileSystem.rename

    def failing(self, *names):
        if Path(self.folder).parent == homes[1]:
            raise OSError(28, "No space left on device")
        rename(self, *names)

    with monkeypatch.context() as patch:
        patch.setattr(FileSystem, "rename", failing)
        assert run(homes[:2], **stopping_in("select")).verdict == "incomplete"
    report = run(homes[:2], resume=True)
    assert (report.resumed, report.verdict) == (True, "violated")
