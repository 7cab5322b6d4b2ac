"""Finding the run that `--resume` may go on with."""

from __future__ import annotations

import hashlib
import json
import os
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from iocheck.errors import DamageError, InputError, IocheckError
from iocheck.extmem.checkpoint.manifest import MANIFEST, NEXT_MANIFEST, read_manifest
from iocheck.extmem.ranks.peers import Peers
from iocheck.session.cluster.parts import Part, Sight, assembled, readers_of
from iocheck.session.run_folder import RunFolder
from iocheck.text.source import printable

AFRESH = "run without --resume to start afresh"
_MOST_NOTES = 5
_WORDS = {
    "model": "model text",
    "undirected": "promise to be undirected",
    "ltl": "formula",
    "command": "command",
    "layers": "--save",
    "propositions": "propositions",
}


def digest_of(identity: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]


class Found(NamedTuple):
    """A checkpoint, the rank that reads each of its parts, and the folders of those that this one does, locked.

    `replaced` are folders whose states it has taken over, and `names` those of all its own.
    """

    latest: Part
    readers: list[int]
    folders: dict[int, RunFolder]
    replaced: list[RunFolder]
    names: list[str]

    def fits(self, ranks: int) -> bool:
        """Whether each rank can go on with one part."""
        return sorted(self.readers) == list(range(ranks))


def take_resumable(
    scratch: Path, identity: Mapping[str, Any], tell: Callable[[str], None], peers: Peers
) -> Found | None:
    """The latest checkpoint of a run with this identity, among the folders that any rank sees."""
    own = {
        folder.path.name: folder
        for folder in RunFolder.listed(scratch)
        if folder.digest == digest_of(identity)
    }
    viewers: dict[str, list[int]] = defaultdict(list)
    for rank, names in enumerate(peers.gather(list(own))):
        for name in names:
            viewers[name].append(rank)
    mine = {name: folder for name, folder in own.items() if viewers[name][0] == peers.rank}
    where = f" ({peers.name})" if peers.size > 1 else ""
    seen = peers.gather([sight for folder in mine.values() if (sight := _look(folder, where, tell))])
    sights = sorted(
        (Sight.from_json(data) for some in seen for data in some), key=lambda sight: -sight.changed
    )
    replaced = {name for sight in sights if sight.saved for name in sight.saved.replaces}
    runs: dict[str, list[Sight]] = defaultdict(list)
    for sight in sights:
        if sight.name not in replaced:
            runs[sight.run].append(sight)
    busy = None
    for members in filter(None, runs.values()):
        if members[0].refusal and not members[0].is_damaged:
            _refuse(members[0].refusal, False)
        whole = assembled(members)
        first = members[0]
        names = [sight.name for sight in (whole.folders if whole else members)]
        readers = readers_of([viewers[name] for name in names])
        folders = {n: own[name] for n, name in enumerate(names) if readers[n] == peers.rank}
        with ExitStack() as locks:
            for folder in folders.values():
                locks.callback(folder.unlock)
            if locked := peers.first(next(filter(None, (_lock(f, where) for f in folders.values())), None)):
                busy = busy or locked
            elif first.refusal:
                _refuse(first.refusal, True)
            elif not whole:
                has_ended = any(sight.has_ended for sight in members)
                # A rank that is out of sight may have renamed its manifest, and then these count.
                is_all = not first.promised or sum(not sight.saved for sight in sights) >= first.promised.of
                for folder in folders.values():
                    if has_ended or (is_all and not folder.has_checkpoint()):
                        folder.remove()
            elif whole.fault:
                _refuse(
                    "; ".join([whole.fault, *(sight.refusal for sight in sights if sight.is_damaged)]), True
                )
            else:
                for folder in folders.values() if whole.latest.of > 1 else ():
                    _catch_up(folder, whole.latest)
                locks.pop_all()
                return Found(
                    whole.latest,
                    readers,
                    folders,
                    [mine[n] for n in whole.latest.replaces if n in mine],
                    names,
                )
    if busy:
        raise InputError(printable(busy))
    _tell_of_others(scratch, identity, tell)
    return None


def _look(folder: RunFolder, where: str, tell: Callable[[str], None]) -> Sight | None:
    with suppress(FileNotFoundError):
        status = folder.path.lstat()
        if not (reason := folder.distrust()):
            return Sight.of(folder, where, status.st_mtime_ns)
        # Another user's private folder is just their own run of the same model.
        if folder.has_checkpoint() or (
            folder.path.stat().st_uid == os.geteuid() and not os.access(folder.path, os.X_OK)
        ):
            refusal = (
                f"the checkpoint in {folder.path}{where} is not trusted, so nothing was started: {reason}"
            )
            return Sight(folder.path.name, where, status.st_mtime_ns, refusal=refusal)
        tell(printable(f"note: passing over {folder.path}: {reason}"))
    return None


def _lock(folder: RunFolder, where: str) -> str:
    """Why that failed, if it did."""
    if folder.lock():
        return ""
    return f"the run in {folder.path}{where} is locked: {folder.lock_doubt or 'another iocheck process is working on it'}"


def _catch_up(folder: RunFolder, latest: Part) -> None:
    """Rename a manifest whose rank ended after another had renamed its own."""
    sight = Sight.of(folder, "", 0)
    if sight.saved and sight.saved.moment == latest.moment:
        return
    if not (sight.promised and sight.promised.moment == latest.moment):
        raise InputError(printable(f"another process has just changed the run in {folder.path}"))
    try:
        folder.file_system(direct=False).rename(NEXT_MANIFEST, MANIFEST)
    except OSError as error:
        raise DamageError(f"cannot rename {folder.path / NEXT_MANIFEST}: {error.strerror}") from error


def _refuse(reason: str, is_damage: bool) -> NoReturn:
    raise DamageError(f"{printable(reason)}; {AFRESH}") if is_damage else InputError(printable(reason))


def _tell_of_others(scratch: Path, identity: Mapping[str, Any], tell: Callable[[str], None]) -> None:
    folders = RunFolder.all_in(scratch)
    for folder in [folder for folder in folders if folder.digest != digest_of(identity)][:_MOST_NOTES]:
        with suppress(IocheckError, KeyError):
            if record := read_manifest(folder.file_system(direct=False)):
                theirs = record["identity"]
                names = [name for name in {**identity, **theirs} if identity.get(name) != theirs.get(name)]
                what = ", ".join(_WORDS.get(name, f"--{name}") for name in names)
                tell(
                    printable(
                        f"note: refusing to resume {folder.path}, a run of {record['name']}: it has a different {what}"
                    )
                )
    tell(printable(f"note: nothing to resume in {scratch}; starting afresh"))
