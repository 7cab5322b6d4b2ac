"""One run, from taking its folder to leaving it resumable or gone."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from iocheck.errors import DamageError, InputError, IocheckError, Stopped
from iocheck.extmem.checkpoint.manifest import MANIFEST, Checkpoints, read_manifest
from iocheck.extmem.control import Control
from iocheck.extmem.files.disk import Disk
from iocheck.extmem.machine import Machine, TooLittleMemory
from iocheck.extmem.meter import Meter, Progress
from iocheck.extmem.steps import Step
from iocheck.native import heap, jit
from iocheck.options import Options
from iocheck.problems.memory_needs import compilers_within
from iocheck.problems.subject import Manner, Subject
from iocheck.problems.trace import Trace
from iocheck.search import verify
from iocheck.search.cycles.choice import ON_THE_FLY
from iocheck.search.model import Model
from iocheck.search.strategy import Strategy
from iocheck.session import deliverables, host
from iocheck.session.accounting import Ending, make_report
from iocheck.session.budget import budget
from iocheck.session.progress_display import Display
from iocheck.session.report import Report
from iocheck.session.resuming import tag_of, take_resumable
from iocheck.session.run_folder import RunFolder, scratch_folder
from iocheck.sizes import format_size
from iocheck.text.source import printable
from iocheck.version import VERSION

Watcher = Callable[[Progress], None]


class ReaderLeft(Exception):
    """Whoever was reading the report has gone, as `head` does. That is no failure, but the result is kept."""


class Session:
    def __init__(
        self,
        subject: Subject,
        options: Options,
        checks: bool,
        watcher: Watcher | None,
        stop: threading.Event | None,
    ) -> None:
        """Refuses bad options before anything is created."""
        self.started = time.monotonic()
        subject = subject.searched(Manner(checks, options.por, options.fair))
        self.subject, self.options, self.checks = subject, options, checks
        self._display = Display(options.progress) if options.progress else None
        self._watchers = [watching for watching in (watcher, self._display) if watching]
        deliverables.check(subject, options, checks)
        fixed, per_worker = subject.memory()
        self.budget = budget(options, fixed, per_worker, deliverables.memory(options))
        deadline = self.started + (math.inf if options.max_time is None else options.max_time)
        self._control = Control(options.checkpoint_every, deadline, stop)
        command = "run" if checks else "explore"
        self._identity = {
            **subject.identity(),
            "command": command,
            "layers": checks or options.save is not None,
        } | ({"por": True} if options.por else {})
        self.models: dict[str, Model] = {}
        self._snapshots: dict[str, Any] = {}
        self.earlier_seconds = 0.0
        self.resumed = False

    @property
    def _seconds(self) -> float:
        return self.earlier_seconds + time.monotonic() - self.started

    def _watch(self, progress: Progress) -> None:
        for watcher in self._watchers:
            watcher(progress)

    def _tell(self, note: str) -> None:
        self._watch(Progress("start", note=note))

    def run(self, deliver: Callable[[Report], None] = lambda _: None, keep_result: bool = False) -> Report:
        """The search stays resumable until `deliver` has returned.

        With `keep_result`, a checkpoint of the result alone stays, which `--resume` takes without a search.
        """
        scratch, options = scratch_folder(self.options.scratch), self.options
        heap.tune()
        if host.is_in_ram(scratch):
            self._tell(
                printable(f"warning: {scratch} is on tmpfs, which is RAM; give --scratch a folder on a disk")
            )
        found = take_resumable(scratch, self._identity, self._tell) if options.resume else None
        self.folder, self.resumed = (
            found or RunFolder.create(scratch, tag_of(self._identity)),
            found is not None,
        )
        try:
            if reason := self.folder.distrust():
                self._tell(
                    printable(f"warning: --resume will not take {self.folder.path} as it is: {reason}")
                )
            disk = Disk(
                self.folder.file_system(options.direct_io),
                self.budget.plan.block_size,
                options.size("max_disk"),
            )
            meter = Meter(disk, self._watch if self._watchers else None, keep_rows=options.io_log is not None)
            self.machine = Machine(disk, self.budget.plan, meter, self._control)
            self.machine.headroom = self.budget.headroom
            self.root, self.checkpoints = Step(self.machine), Checkpoints(self.machine)
            self._control.save, self._control.disk_is_tight = self._save, self.machine.disk_is_tight
            return self._work(deliver, keep_result)
        except BaseException:
            if not (options.keep or self.folder.has_checkpoint()):
                with suppress(OSError):
                    self.folder.remove()
            raise
        finally:
            self.folder.unlock()
            self._let_go()

    def _let_go(self) -> None:
        """Break the cycles, so that a caller's next run has the memory."""
        if hasattr(self, "machine"):
            self.machine.close()
        if self._display:
            self._display.close()
        self._control.save = lambda: None

    def _work(self, deliver: Callable[[Report], None], keep_result: bool) -> Report:
        options, trace, stop = self.options, None, None
        try:
            if self.resumed:
                self._restore()
            trace = self._search()
        except Stopped as stopped:
            stop = stopped.reason
        except TooLittleMemory as short:
            hint = ". Add --resume to keep the work so far" * self._try_to_save()
            raise InputError(
                f"{short.what} needs {format_size(short.needed)}, more than the buffer can spare; "
                f"{self.budget.option_to_lend(short.needed, options)} would do{hint}"
            ) from None
        if not stop and (options.keep or keep_result) and not self._save_result(with_states=options.keep):
            self._tell(printable(f"warning: there is no room for a last checkpoint in {self.folder.path}"))
        shown = options.keep or (stop is not None and self.folder.has_checkpoint())
        ending = Ending(
            self.checks, trace, stop, str(self.folder.path) if shown else None, self._seconds, self.resumed
        )
        report = make_report(
            self.subject, self.budget, self.root.child("main"), self.models.get("main"), ending
        )
        if self._display:
            self._display.close()
        try:
            deliverables.write(self.subject, options, report, self.machine.meter.accounts)
            deliver(report)
        except OSError as error:
            raise self._undelivered(error, not stop and self._save_result(with_states=True)) from error
        except ReaderLeft:
            if not (stop or shown or keep_result) and (keep_result := self._save_result(with_states=False)):
                self._tell(
                    "note: the report was not read to its end; --resume gives it again without a search"
                )
        try:
            if not (shown or (keep_result and self.folder.has_checkpoint())):
                self.folder.remove()
            elif self.checkpoints.exists:
                self.checkpoints.remove_unnamed()
        except (OSError, IocheckError) as error:
            self._tell(printable(f"warning: could not clean up {self.folder.path}: {error}"))
        return report

    def _try_to_save(self) -> bool:
        with suppress(Stopped):
            self._save()
            return True
        return False

    def _save_result(self, with_states: bool) -> bool:
        """The states go if there is no room for them. After a failed sync they must, as they may be lost."""
        if with_states and self._try_to_save():
            return True
        self.root.value = "finished"
        for step in self.root.children.values():
            verify.drop_states(step)
        self.machine.disk.use_last_room()
        return self._try_to_save()

    def _undelivered(self, error: OSError, saved: bool) -> DamageError:
        hint = "; there is no checkpoint"
        if saved or self.folder.has_checkpoint():
            hint = f"; {'the search is saved' if saved else 'there is a checkpoint'}, so add --resume when that is put right"
        return DamageError(f"cannot write {error.filename}: {error.strerror or error}{hint}")

    def _compile(self, name: str, subject: Subject) -> Model:
        meter = self.machine.meter
        announce = cache(
            lambda: meter.tell("note: compiling the kernels, which takes some seconds and is done only once")
        )

        def waiting() -> None:
            announce()
            meter.show()
            self._control.poll(patience=0)

        def pulse(parts: int) -> None:
            meter.reached(parts)
            meter.show()
            self._control.poll()

        with meter.phase("compile", unit="parts"):
            wanted = {
                "states": True,
                "cycles": self.checks and subject.has_property,
                "spreading": self.checks and subject.has_property and self.options.algorithm in ON_THE_FLY,
                "fairness": subject.has_unfair_cycles,
                "reduction": subject.is_reduced,
            }
            jit.load(
                [group for group in wanted if wanted[group]],
                waiting,
                min(compilers_within(self.budget.memory - subject.memory()[0]), host.usable_cores()),
            )
            model = self.models[name] = subject.compile(self.checks, pulse)
            if name in self._snapshots:
                model.restore(self._snapshots[name])
        return model

    def _search(self) -> Trace | None:
        subject, options, root = self.subject, self.options, self.root
        strategy = Strategy(
            subject.watch, options.mode, options.algorithm, options.merge == "auto", subject.has_unfair_cycles
        )
        model, step = self._compile("main", subject), root.child("main")
        for note in subject.remarks(model):
            self._tell(note)
        if root.value == "finished":
            if "alone" in root.children and (alone := subject.uncovered()):
                subject, model, step = alone, self._compile("alone", alone), root.child("alone")
            outcome = step.state(verify.Outcome)
        elif not self.checks:
            outcome = verify.explore(step, model, strategy, keep_layers=options.save is not None)
            if options.save is not None and not outcome.reason:
                try:
                    deliverables.save(subject, options, model, step)
                except OSError as error:
                    raise self._undelivered(error, self._try_to_save()) from error
        else:
            outcome = verify.verify(step, model, strategy)
            if not outcome.reason and (alone := subject.uncovered()):
                subject, model = alone, self._compile("alone", alone)
                outcome = verify.verify(root.child("alone"), model, strategy, phase="safety")
        if outcome.path is None or outcome.reason is None:
            return None
        with self.machine.meter.phase("replay", len(outcome.path), "steps"):
            return subject.explain(model, outcome.path, outcome.reason, outcome.loop_start, self._replaying)

    def _replaying(self, steps: int) -> None:
        self.machine.meter.reached(steps)
        self.root.safe_point()

    def _save(self) -> None:
        header = {
            "version": VERSION,
            "name": self.subject.name,
            "identity": self._identity,
            "translation": self.subject.translation(),
            "models": self._snapshots | {name: model.snapshot() for name, model in self.models.items()},
            "seconds": self._seconds,
        }
        with self.machine.meter.phase("checkpoint", unit="bytes", quiet=True):
            self.checkpoints.save(self.root, header)

    def _restore(self) -> None:
        disk = self.machine.disk
        try:
            with self.machine.meter.phase("resume", unit="bytes"):
                record = read_manifest(disk.system)
                if record is None or record.get("identity") != self._identity:
                    raise disk.damaged(MANIFEST, "it belongs to another run")
                self._tell(printable(f"note: resuming the run in {self.folder.path}"))
                self.root = self.checkpoints.load(record)
        except DamageError as error:
            raise DamageError(f"{error}; run without --resume to start afresh") from error
        self.subject = self.subject.with_translation(record["translation"])
        self._snapshots, self.earlier_seconds = record["models"], record["seconds"]
        if (
            self.root.value == "finished"
            and self.options.save is not None
            and not os.path.exists(self.options.save)
        ):
            self._tell(
                "note: that checkpoint holds only the result, so the states are generated again for --save"
            )
            self.root = Step(self.machine)
