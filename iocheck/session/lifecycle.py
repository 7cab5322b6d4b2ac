"""One run, from taking its folder to leaving it resumable or gone.

With several ranks, whatever may fail at one and is then handled at all lies in a block of `peers.together`.
"""

from __future__ import annotations

import importlib
import os
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from iocheck.errors import DamageError, InputError, IocheckError, Stopped
from iocheck.extmem.checkpoint.manifest import MANIFEST, Checkpoints, read_manifest
from iocheck.extmem.control import Control
from iocheck.extmem.files.disk import Disk
from iocheck.extmem.files.filesystem import FileSystem
from iocheck.extmem.machine import Machine, TooLittleMemory
from iocheck.extmem.meter import Account, Meter, Progress
from iocheck.extmem.ranks.failures import Setback
from iocheck.extmem.ranks.peers import Talk
from iocheck.extmem.stages import Stage
from iocheck.merge_policies import PolicyFailed
from iocheck.native import heap
from iocheck.options import Options, deadline_of
from iocheck.problems.subject import Aims, Subject
from iocheck.session import deliverables
from iocheck.session.accounting import Ending, all_accounts, make_report, states_held
from iocheck.session.budget import budget
from iocheck.session.cluster.parts import Part
from iocheck.session.cluster.team import Team
from iocheck.session.deliverables import Undelivered
from iocheck.session.forecast_text import disk_warning
from iocheck.session.progress_display import Display
from iocheck.session.report import Report
from iocheck.session.resuming import AFRESH, Found, digest_of, take_resumable
from iocheck.session.run_folder import RunFolder, scratch_folder, scratch_warnings
from iocheck.session.work import FINISHED, Work
from iocheck.text.sizes import format_size
from iocheck.text.source import printable
from iocheck.version import VERSION

Watcher = Callable[[Progress], None]
Deliver = Callable[[list[Report]], None]


class ReaderLeft(Setback):
    """Whoever was reading the report has gone, as `head` does. That is no failure, but the result is kept."""


class Session:
    def __init__(
        self,
        subject: Subject,
        options: Options,
        checks: bool,
        watcher: Watcher | None,
        stop: threading.Event | None,
        team: Team | None = None,
    ) -> None:
        """Refuses bad options before anything is created."""
        self.started = time.monotonic()
        self._team = team or Team()
        self._peers = self._team.peers
        subject = subject.searched(Aims.of(options, checks, prefixes=options.algorithm == "auto"))
        self._subject = subject
        self.options = options
        self.checks = checks
        self._display = Display(options.progress) if options.progress and self._team.is_first else None
        self._watchers = [watching for watching in (watcher, self._display) if watching]
        self.budget = budget(
            options, *subject.memory(), deliverables.memory(options), self._team, subject.least_cap
        )
        deadline = deadline_of(options, self.started)
        self._control = Control(options.checkpoint_every, deadline, stop)
        command = "run" if checks else "explore"
        self._identity = {
            **subject.identity(),
            "command": command,
            "layers": checks or options.save is not None,
        } | ({"por": True} if options.por else {})
        self._earlier_seconds = 0.0
        self._held = 0
        self._has_warned_of_disk = False
        self._found: Found | None = None
        self.reader_left = False
        # Why the search ended early, if it did, and whether `--resume` could then go on with it.
        self.stop: str | None = None
        self.is_resumable = False

    @property
    def _seconds(self) -> float:
        return self._earlier_seconds + time.monotonic() - self.started

    def _watch(self, progress: Progress) -> None:
        for watcher in self._watchers:
            watcher(progress)
        if (
            progress.forecast
            and not self._has_warned_of_disk
            and (warning := disk_warning(progress.forecast))
        ):
            self._has_warned_of_disk = True
            self.tell(warning)

    def tell(self, note: str) -> None:
        self._watch(Progress("start", note=note))

    def _warn(self, warnings: Iterable[str]) -> None:
        """Those of all ranks."""
        for warning in dict.fromkeys(text for own in self._peers.gather(list(warnings)) for text in own):
            self.tell(printable(f"warning: {warning}"))

    def run(self, deliver: Deliver = lambda _: None, keep_result: bool = False) -> list[Report]:
        """A report for each part of the subject. The search stays resumable until `deliver` has returned.

        Only the first rank calls that.

        With `keep_result`, a checkpoint of the result alone stays, which `--resume` takes without a search.
        """
        heap.tune()
        try:
            with self._peers.together():
                self._take_folder()
                self._set_up()
            return self._run(deliver, keep_result)
        except BaseException:
            if hasattr(self, "folder") and not (self.options.keep or self._has_checkpoint()):
                with suppress(OSError):
                    self.folder.remove()
            raise
        finally:
            self._let_go()

    def _take_folder(self) -> None:
        scratch = scratch_folder(self.options.scratch)
        peers = self._peers
        peers.talk = Talk()
        peers.holders = list(range(peers.size))
        self._warn([*scratch_warnings(scratch), *self._team.binding_warnings(self.options)])
        if self.options.resume:
            self._found = take_resumable(scratch, self._identity, self.tell, peers)
        if (found := self._found) and found.fits(peers.size):
            ((number, self.folder),) = found.folders.items()
            self._part = found.latest._replace(number=number)
            peers.holders = found.readers
        else:
            self.folder = RunFolder.create(scratch, digest_of(self._identity))
            self._part = Part(peers.first(os.urandom(8).hex()), peers.rank, peers.size, 0, "", [])
        self._part = self._part._replace(stamp=peers.first(os.urandom(8).hex()))
        reason = self.folder.distrust()
        self._warn([f"--resume will not take {self.folder.path} as it is: {reason}"] if reason else [])

    def _set_up(self) -> None:
        options = self.options
        control = self._control
        # Merges must have the same shape at all ranks.
        plan = replace(self.budget.plan, fan_in=self._peers.least(self.budget.plan.fan_in))
        system = self.folder.file_system(options.direct_io)
        disk = Disk(system, plan.block_size, options.size("max_disk"), in_slabs=plan.least_for_slabs > 0)
        meter = Meter(disk, self._watch if self._watchers else None, keep_rows=options.io_log is not None)
        self.machine = Machine(disk, plan, meter, control, self._peers)
        self.machine.headroom = self.budget.headroom
        self.machine.memo_bytes = self.budget.memo_bytes
        self._work = Work(self.machine, self._team, self._subject, options, self.checks, self.budget.memory)
        self.checkpoints = Checkpoints(self.machine)
        control.save = self._save
        control.disk_is_tight = self.machine.disk_is_tight

    def _has_checkpoint(self) -> bool:
        return self.folder.has_checkpoint() or (hasattr(self, "checkpoints") and self.checkpoints.is_promised)

    def _let_go(self) -> None:
        """Break the cycles too, so that a caller's next run has the memory."""
        if hasattr(self, "folder"):
            self.folder.unlock()
        for folder in self._found.folders.values() if self._found else ():
            folder.unlock()
        if hasattr(self, "machine"):
            self.machine.close()
        if self._display:
            self._display.close()
        self._control.save = lambda: None

    def _search(self) -> None:
        try:
            with self._peers.together():
                if self._found:
                    self._restore(self._found)
                self._work.search()
        except Stopped as stopped:
            self.stop = stopped.reason
            self.is_resumable = self._peers.any(self._has_checkpoint())
            if self._work.settle_for_standby():
                self.tell(
                    f"note: the search was stopped ({self.stop}), so a shorter counterexample may exist"
                )
        except TooLittleMemory as short:
            hint = ". Add --resume to keep the work so far" if self._try_to_save() else ""
            raise InputError(
                f"{short.what} needs {format_size(short.needed)}, more than the buffer can spare; "
                f"{self.budget.option_to_lend(short.needed, self.options)} would do{hint}"
            ) from None
        except PolicyFailed as failure:
            cause = failure.__cause__
            assert cause is not None
            if self._try_to_save():
                cause.add_note(
                    "The merge policy raised this. The search is saved, and resume=True goes on with it."
                )
            raise cause from None
        except Undelivered as error:
            raise self._undelivered(error, self._try_to_save()) from error

    def _reports(self, folder: str | None, accounts: Mapping[str, Account]) -> list[Report]:
        work = self._work
        reports = []
        ending = Ending(
            self.checks, work.traces, self.stop, folder, self._seconds, self._found is not None, self._held
        )
        stage = work.root.child("main")
        model = work.models.get("main")
        for number, part in enumerate(work.subject.parts()):
            reports.append(report := make_report(part, number, self.budget, stage, model, ending, accounts))
            for warning in part.vacuity_warnings(report.constant_propositions, report.states):
                self.tell(warning)
        return reports

    def _run(self, deliver: Deliver, keep_result: bool) -> list[Report]:
        self._search()
        options = self.options
        stop = self.stop
        if not stop and (options.keep or keep_result) and not self._save_result(with_states=options.keep):
            self.tell(printable(f"warning: there is no room for a last checkpoint in {self.folder.path}"))
        shown = options.keep or (stop is not None and self._has_checkpoint())
        folder = str(self.folder.path) if shown else None
        accounts = all_accounts(self.machine)
        reports = self._reports(folder, accounts)
        if self._display:
            self._display.close()
        try:
            with self._peers.together(), deliverables.delivering():
                if self._team.is_first:
                    deliverables.write_io_log(self._work.subject, options, reports, accounts)
                    deliver(reports)
        except Undelivered as error:
            raise self._undelivered(error, not stop and self._save_result(with_states=True)) from error
        except ReaderLeft:
            self.reader_left = True
            if not (stop or shown or keep_result) and (keep_result := self._save_result(with_states=False)):
                self.tell(
                    "note: the report was not read to its end; --resume gives it again without a search"
                )
        self._clean_up(keeps=shown or (keep_result and self._has_checkpoint()))
        return reports

    def _clean_up(self, keeps: bool) -> None:
        warnings = []
        if not self._peers.any(keeps):
            self.folder.mark_ended(self._peers)
        try:
            if not keeps:
                self.folder.remove()
            elif self.checkpoints.exists:
                self.checkpoints.remove_unnamed()
        except (OSError, IocheckError) as error:
            warnings.append(f"could not clean up {self.folder.path}: {error}")
        self._warn(warnings)

    def _try_to_save(self) -> bool:
        with suppress(Stopped):
            with self._peers.together():
                self._save()
            return True
        return False

    def _save_result(self, with_states: bool) -> bool:
        """The states go if there is no room for them. After a failed sync they must, as they may be lost."""
        if with_states and self._try_to_save():
            return True
        self._held = states_held(self._work.root.child("main"), self._held)
        self._work.drop_states()
        self.machine.disk.use_last_room()
        return self._try_to_save()

    def _undelivered(self, error: Undelivered, saved: bool) -> DamageError:
        hint = "; there is no checkpoint"
        if saved or self._has_checkpoint():
            hint = f"; {'the search is saved' if saved else 'there is a checkpoint'}, so add --resume when that is put right"
        return DamageError(f"{error}{hint}")

    def _save(self) -> None:
        self._part = self._part._replace(serial=self._peers.most(self._part.serial) + 1)
        header = {
            "version": VERSION,
            "identity": self._identity,
            **self._work.header(),
            "seconds": self._seconds,
            "part": self._part._asdict(),
            "talk": vars(self._peers.talk),
            "held": self._held,
        }
        with self.machine.meter.phase("checkpoint", unit="bytes", quiet=True):
            self.checkpoints.save(self._work.root, header)

    def _manifest(self, system: FileSystem) -> dict[str, Any]:
        record = read_manifest(system)
        if record is None or record.get("identity") != self._identity:
            raise DamageError(f"{system.folder / MANIFEST} is damaged: it belongs to another run")
        return record

    def _restore(self, found: Found) -> None:
        # A checkpoint may hold the classes of any algorithm.
        importlib.import_module("iocheck.search.accepting")
        work = self._work
        try:
            with self._peers.together():
                if found.fits(self._peers.size):
                    self._go_on()
                else:
                    self._move(found)
        except DamageError as error:
            raise DamageError(f"{error}; {AFRESH}") from error
        for folder in found.replaced:
            with suppress(OSError, InputError):
                if folder.lock():
                    folder.remove()
        if (
            work.root.value == FINISHED
            and self.options.save is not None
            and not os.path.exists(self.options.save)
        ):
            self.tell(
                "note: that checkpoint holds only the result, so the states are generated again for --save"
            )
            work.root = Stage(self.machine)

    def _go_on(self) -> None:
        with self.machine.meter.phase("resume", unit="bytes"):
            record = self._manifest(self.machine.disk.system)
            self.tell(printable(f"note: resuming the run in {self.folder.path}"))
            self._work.root = self.checkpoints.load(record)
        self._work.restore(record)
        self._earlier_seconds = record["seconds"]
        self._held = record["held"]
        self._peers.talk.add(Talk(**record["talk"]))

    def _move(self, found: Found) -> None:
        """The old parts go once the new ones are saved."""
        work = self._work
        size = self._peers.size
        before, after = (f"{n} ranks" if n > 1 else "one process" for n in (found.latest.of, size))
        self.tell(f"note: resuming a run of {before} on {after}, so its states are moved first")
        with self.machine.meter.phase("resume", unit="bytes"):
            from iocheck.session.cluster.moving import Move

            move = Move(self.machine, found.folders, self._manifest)
        work.restore(move.common)
        self._earlier_seconds = move.common["seconds"]
        self._held = move.held
        work.root = move.tree(work.model)
        self._part = self._part._replace(replaces=found.names)
        self._save()
        found.replaced.extend(found.folders.values())
        for folder in found.folders.values():
            folder.unlock()
