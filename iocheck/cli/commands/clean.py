"""The command `clean`."""

from __future__ import annotations

import argparse

from iocheck.cli.stdio import emit
from iocheck.errors import DamageError, InputError, IocheckError
from iocheck.extmem.checkpoint.manifest import read_manifest
from iocheck.session.run_folder import RunFolder, scratch_folder
from iocheck.text.sizes import format_size
from iocheck.text.source import printable


def main(given: argparse.Namespace) -> int:
    scratch = scratch_folder(vars(given).get("scratch"))
    if "scratch" in given and not scratch.is_dir():
        raise InputError(f"there is no scratch folder {scratch}")
    lines = (_clean(folder, "dry_run" in given) for folder in RunFolder.listed(scratch))
    emit(map(printable, list(lines) or [f"nothing to clean in {scratch}"]))
    return 0


def _clean(folder: RunFolder, dry_run: bool) -> str:
    try:
        if reason := folder.distrust():
            return f"left {folder.path}: {reason}"
        if not folder.lock():
            return f"left {folder.path}: {folder.lock_doubt or 'still running'}"
        system = folder.file_system(direct=False)
        try:
            record = read_manifest(system)
            what = f"a checkpoint of {record.get('name')}" if record else "no checkpoint"
            if record and (part := record["part"])["of"] > 1:
                what = f"part {part['number']} of {part['of']} of {what}"
        except IocheckError:
            what = "an unreadable checkpoint"
        size = format_size(sum(system.sizes().values()))
        if not dry_run:
            folder.remove()
        return f"{'would remove' if dry_run else 'removed'} {folder.path}: {size}, {what}"
    except OSError as error:
        raise DamageError(f"cannot clean {folder.path}: {error.strerror}") from error
    finally:
        folder.unlock()
