"""Finding the run that `--resume` may go on with."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from iocheck.errors import InputError, IocheckError
from iocheck.extmem.checkpoint.manifest import read_manifest
from iocheck.session.run_folder import RunFolder
from iocheck.text.source import printable

_MOST_NOTES = 5
_WORDS = {
    "model": "model text",
    "ltl": "formula",
    "command": "command",
    "layers": "--save",
    "propositions": "propositions",
}


def tag_of(identity: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]


def take_resumable(
    scratch: Path, identity: Mapping[str, Any], tell: Callable[[str], None]
) -> RunFolder | None:
    """The latest run with this identity that has a checkpoint, locked."""
    busy = None
    for folder in (folder for folder in RunFolder.listed(scratch) if folder.tag == tag_of(identity)):
        if reason := folder.distrust():
            # Another user's private folder is just their own run of the same model.
            if folder.has_checkpoint() or (
                folder.path.stat().st_uid == os.geteuid() and not os.access(folder.path, os.X_OK)
            ):
                raise InputError(
                    printable(
                        f"the checkpoint in {folder.path} is not trusted, so nothing was started: {reason}"
                    )
                )
            tell(printable(f"note: passing over {folder.path}: {reason}"))
        elif not folder.lock():
            busy = folder
        elif folder.has_checkpoint():
            return folder
        else:
            folder.remove()
    if busy:
        why = busy.lock_doubt or "another iocheck process is working on it"
        raise InputError(printable(f"the run in {busy.path} is locked: {why}"))
    folders = RunFolder.all_in(scratch)
    for folder in [folder for folder in folders if folder.tag != tag_of(identity)][:_MOST_NOTES]:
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
    return None
