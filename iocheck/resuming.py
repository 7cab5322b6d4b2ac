"""Finding the run that `--resume` may go on with."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from iocheck.errors import InputError, IocheckError
from iocheck.extmem.manifest import read_manifest
from iocheck.extmem.scratch import RunFolder
from iocheck.source import printable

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
    folders, busy = RunFolder.all_in(scratch), None
    for folder in (folder for folder in folders if folder.tag == tag_of(identity)):
        if not folder.lock():
            busy = folder
        elif folder.has_checkpoint():
            return folder
        else:
            folder.remove()
    if busy:
        raise InputError(f"this run is locked: another iocheck process is working on it in {busy.path}")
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
