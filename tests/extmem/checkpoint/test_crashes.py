"""Power cuts and failures at the operations of the file layer."""

import errno
import functools
import itertools
import os
import random
import shutil
import tempfile
from pathlib import Path

import pytest

import iocheck
from benchmarks.measuring import AUTO, METHODS
from iocheck import tuning
from iocheck.extmem.files.filesystem import FileSystem
from tests.crashing import Journal
from tests.support import tiny_plan

# The counter outgrows its field on the way. The property is not weak, and the only accepting cycle is at the end.
MODEL = """int n; byte a;
process P { state s; init s; trans
  s -> s { guard n < 2500; effect n = n * 7 + 1; },
  s -> s { effect a = (a + 1) % 5; }, s -> s { guard a < 2; effect a = a + 2; }; }
process N { state q, r; init q; accept r; trans
  q -> q {}, q -> r { guard a == 4 and (n == 8 or n == LAST); }, r -> q { guard n > 8; }; }
system async property N;"""
# For a reduction to spare, and for fairness to serve.
BYSTANDER = "process B { state a, b; init a; trans a -> b {}, b -> b {}; } system async;"
FORMULA = 'F G "a != 4 or n != {}"'


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """In RAM if possible: these tests make tens of thousands of files, and what is durable is only simulated."""
    with tempfile.TemporaryDirectory(
        dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else tmp_path
    ) as folder:
        monkeypatch.setenv("IOCHECK_SCRATCH", folder)
        yield Path(folder)


@pytest.fixture
def run(load, monkeypatch):
    monkeypatch.setattr(tuning.keys, "WALK_STATES", 2)
    monkeypatch.setattr(tuning.cycles, "FIRST_PROBE_TRANSITIONS", 60)
    monkeypatch.setattr(tuning.cycles, "FIRST_ATTEMPT_TRANSITIONS", 60)
    monkeypatch.setattr(tuning.cycles, "FIRST_SAMPLE", 1)
    monkeypatch.setattr(FileSystem, "sync", lambda *_: None)
    problem = functools.cache(lambda last: load(MODEL.replace("LAST", str(last))))
    beside = functools.cache(
        lambda last: load(MODEL.partition("process N")[0] + BYSTANDER, ltl=FORMULA.format(last))
    )

    def run(last, method, journal=None, plan=None, progress=None, **options):
        with monkeypatch.context() as patch:
            patch.setattr(
                "iocheck.session.budget.Plan.of",
                lambda *_: plan or tiny_plan(chunk_bytes=64, flexible=1500, most_task=3000),
            )
            if journal:
                patch.setattr("iocheck.session.run_folder.FileSystem", journal.file_system)
            return iocheck.check(
                (beside if options.keys() & {"por", "fair"} else problem)(last),
                iocheck.Options(mode=method[0], algorithm=method[1], **options),
                progress=progress,
            )

    return run


def answer(report):
    return report.verdict, report.states, report.transitions, report.layers


# A lost state shows as a wrong "holds", so every method runs on the violated variant.
@pytest.mark.parametrize(
    ("method", "last", "verdict", "options"),
    [
        *((method, 2801, "violated", {}) for method in METHODS),
        (METHODS[0], 0, "holds", {}),
        (METHODS[0], 2801, "violated", {"por": True}),
        (METHODS[0], 2801, "violated", {"fair": True}),
    ],
)
def test_a_power_cut_at_any_operation_resumes_to_the_same_answer(
    run, scratch, thorough, method, last, verdict, options
):
    journal = Journal()
    folder = run(last, method, max_time=0, **options).folder
    shutil.rmtree(folder)
    starts = {}
    whole = run(
        last,
        method,
        journal,
        checkpoint_every=0,
        progress=lambda p: starts.setdefault(p.phase, len(journal.images)),
        **options,
    )
    images, generated = list(journal.images.values()), starts.get("select", len(journal.images))
    # Generation is much the same for all, so only two of the cases are cut in it.
    if (method, last) not in ((METHODS[0], 2801), (AUTO, 2801)) or "fair" in options:
        images = images[generated:]
    if not thorough:
        images = random.Random(0).sample(images, min(len(images), 80))
    assert whole.verdict == verdict
    assert {"write", "sync", "rename", "remove"} <= set(journal.operations)
    assert "widen" in [phase.name for phase in whole.phases]
    # Memory and workers may differ.
    plans = itertools.cycle([None, tiny_plan(3), tiny_plan(flexible=1 << 20, chunk_bytes=1 << 14, fan_in=2)])
    resumed = 0
    for image, plan in zip(images, plans, strict=False):
        (path := scratch / folder).mkdir(mode=0o700)
        for name, data in image.items():
            (path / name).write_bytes(data)
        report = run(last, method, plan=plan, resume=True, **options)
        assert answer(report) == answer(whole) or (
            report.verdict == verdict and not (report.complete and whole.complete)
        )
        assert report.resumed == ("manifest" in image)
        assert list(scratch.iterdir()) == []
        resumed += report.resumed
    assert resumed > 50


@pytest.mark.parametrize("error", [errno.EIO, errno.ENOSPC])
def test_a_failure_of_any_operation_is_no_verdict_and_loses_nothing(
    run, monkeypatch, scratch, thorough, error
):
    method, journal = METHODS[0], Journal()

    def save_now_and_then():
        turns = itertools.count(1)
        monkeypatch.setattr("iocheck.extmem.control.Control.is_due", lambda _: next(turns) % 40 == 0)

    save_now_and_then()
    whole = run(2801, method, journal)
    # The stride is odd, so that each kind of operation comes up in each phase.
    for number in range(error == errno.EIO, len(journal.operations), 3 if thorough else 9):
        save_now_and_then()
        try:
            stopped = run(2801, method, Journal(number, error))
        except iocheck.DamageError as damage:
            assert (error, str(scratch) in str(damage)) == (errno.EIO, True)
        else:
            cleaning_up = {"remove", "sync"}.issuperset(journal.operations[number:])
            assert (
                answer(stopped) == answer(whole)
                if cleaning_up
                else (error, stopped.reason) == (errno.ENOSPC, "disk-full")
            )
        assert answer(run(2801, method, resume=True)) == answer(whole)
