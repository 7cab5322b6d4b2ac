"""Checkpoints: a manifest, replaced atomically, that names all the live data.

Data is synced before the manifest that names it, and a file that the durable manifest names stays
until the next manifest is durable. So a crash at any moment leaves one whole checkpoint, or none.

With several ranks, each has a manifest for its part, and none renames it before all have theirs on disk. So if any
part has a manifest under its final name, every other part has that of the same moment under one name or the other.
"""

from __future__ import annotations

import json
import re
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from iocheck.errors import DamageError, InputError
from iocheck.extmem.checkpoint.migrations import FORMAT, migrate
from iocheck.extmem.checkpoint.tree_json import RUN_FILE, Decoder, Encoder
from iocheck.extmem.files.disk import Disk, File
from iocheck.extmem.files.filesystem import ALIGNMENT, FileSystem
from iocheck.extmem.machine import Machine
from iocheck.extmem.meter import Account
from iocheck.extmem.stages import Stage

MANIFEST = "manifest"
NEXT_MANIFEST = "manifest.next"
# An empty file that says there is a manifest, so that its loss is not taken for a run that never saved.
MARKER = "resumable"
_QUIET_SECONDS = 1.0
_HEADER = re.compile(rb"iocheck-checkpoint ([0-9]{1,9}) ([0-9a-f]{8})")


def _checksum(version: int, body: bytes) -> int:
    return zlib.crc32(body, version)


def read_manifest(system: FileSystem, name: str = MANIFEST) -> dict[str, Any] | None:
    """The manifest's JSON object, or None if the run never saved."""
    path = system.folder / name
    try:
        sizes = system.sizes()
        if name not in sizes and MARKER not in sizes:
            return None
        size = sizes.get(name, 0)
        header, _, body = system.read(name, 0, size + -size % ALIGNMENT).partition(b"\n")
    except OSError as error:
        raise DamageError(f"cannot read {path}: {error.strerror}") from error
    match = _HEADER.fullmatch(header)
    if not match or int(match[2], 16) != _checksum(int(match[1]), body):
        raise DamageError(f"{path} is damaged: wrong checksum")
    if not 1 <= int(match[1]) <= FORMAT:
        raise InputError(
            f"{path} has format {int(match[1])}, and this release of iocheck reads 1 to {FORMAT}"
        )
    try:
        migrate(record := dict(json.loads(body), size=size), int(match[1]))
    except (ValueError, TypeError, KeyError, AttributeError, IndexError, RecursionError) as error:
        raise DamageError(f"{path} is damaged: {error}") from error
    return record


def remove_run_files(system: FileSystem) -> None:
    """The manifest goes first, and for good, since a crash must not leave it without its data."""
    names = system.sizes()
    for name in (MARKER, MANIFEST):
        if name in names:
            system.remove(name)
            system.sync(".")
    for name in filter(_is_data, names):
        system.remove(name)


@contextmanager
def understanding(disk: Disk) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, TypeError, AttributeError, IndexError) as error:
        raise disk.damaged(MANIFEST, f"it is malformed ({error!r})") from error


def decoder_of(machine: Machine, record: Mapping[str, Any], sizes: Mapping[str, int]) -> Decoder:
    """`sizes` are those of the files that are there."""
    for name, size in record["files"].items():
        if sizes.get(name, -1) < size:
            raise machine.disk.damaged(name, "it is cut short" if name in sizes else "it is missing")
    return Decoder(machine, record["files"])


def accounts_of(record: Mapping[str, Any], decoder: Decoder, disk: Disk) -> dict[str, Account]:
    accounts, unsettled = decoder.decode([record["accounts"], record["unsettled"]])
    # A manifest cannot count its own writing.
    own = accounts.setdefault("checkpoint", Account())
    own.traffic += unsettled + disk.cost_of_write(record["size"], record["size"], sequential=False)
    return accounts


class Checkpoints:
    def __init__(self, machine: Machine) -> None:
        self.exists = False
        # Whether other ranks may count on the next manifest, which has yet to be renamed.
        self.is_promised = False
        self._machine = machine
        self._disk: Disk = machine.disk
        # Holding the files keeps them from being removed.
        self._named: Mapping[str, File] = {}
        self._manifest_size = 0
        self._attempted = False

    def save(self, root: Stage, header: Mapping[str, Any]) -> None:
        """`header` is JSON data to store beside the tree."""
        if self.is_promised:
            self._rename()
        disk = self._disk
        system = self._disk.system
        encoder = Encoder(self._machine)
        meter = self._machine.meter
        started = time.monotonic()
        synced = 0
        tree = encoder.encode(root)
        meter.settle()
        settled = replace(disk.traffic)
        record = {**header, "tree": tree, "accounts": encoder.encode(self._machine.meter.accounts)}
        for file in encoder.files.values():
            disk.flush(file)
        record["unsettled"] = encoder.encode(disk.traffic - settled)
        record["files"] = {name: file.size for name, file in encoder.files.items()}
        body = json.dumps(record, separators=(",", ":")).encode() + b"\n"
        if system.direct:
            body += b"\n" * (-(len(body) + len(_header(body))) % ALIGNMENT)
        data = _header(body) + body
        for file in encoder.files.values():
            if file.synced < file.size:
                self._do("sync", file.name)
                meter.reached(synced := synced + file.size - file.synced)
                file.synced = file.size
                # Only a checkpoint that takes long is worth showing.
                if time.monotonic() > started + _QUIET_SECONDS:
                    meter.show()
        disk.reserve(len(data))
        # An attempt that failed may have left one.
        if self._attempted:
            with disk.guarded("remove", NEXT_MANIFEST), suppress(FileNotFoundError):
                system.remove(NEXT_MANIFEST)
        self._attempted = True
        self._do("create", NEXT_MANIFEST)
        self._do("write", NEXT_MANIFEST, 0, data)
        disk.traffic += disk.cost_of_write(len(data), len(data), sequential=False)
        self._do("sync", NEXT_MANIFEST)
        self._do("sync", ".")
        self._machine.peers.all_gather()
        self.is_promised = self._machine.peers.size > 1
        # From the rename until the sync, a crash may leave either manifest.
        self._named = {**self._named, **encoder.files}
        had_one = self.exists
        self.exists = True
        self._rename()
        self._attempted = False
        if not had_one:
            self._do("create", MARKER)
        disk.used -= self._manifest_size
        self._named = encoder.files
        self._manifest_size = len(data)
        del encoder
        disk.remove_dead()

    def _rename(self) -> None:
        self._do("rename", NEXT_MANIFEST, MANIFEST)
        self.is_promised = False
        self._do("sync", ".")

    def load(self, record: Mapping[str, Any]) -> Stage:
        """The tree of a manifest, after a check of all its data. What it does not name is removed."""
        machine = self._machine
        disk = self._disk
        self.exists = True
        with disk.guarded("list", "."):
            sizes = disk.system.sizes()
        # Until the manifest is understood, every file may be one that it names.
        self._named = dict.fromkeys(sizes, File(disk, ""))
        with understanding(disk):
            decoder = decoder_of(machine, record, sizes)
            self._named = decoder.files
            root = decoder.decode(record["tree"])
            machine.meter.carry_over(accounts_of(record, decoder, disk))
            decoder.verify()
        # The earlier process may have died before its rename was durable.
        self._do("sync", ".")
        self.remove_unnamed()
        if MARKER not in sizes:
            self._do("create", MARKER)
        self._manifest_size = record["size"]
        disk.used += self._manifest_size
        disk.count_read(self._manifest_size, self._manifest_size, sequential=False)
        disk.next_file = max((int(name.partition(".")[0]) for name in decoder.files), default=0)
        return root

    def remove_unnamed(self) -> None:
        with self._disk.guarded("list", "."):
            names = self._disk.system.sizes()
        for name in names:
            if (
                _is_data(name)
                and name not in self._named
                and not (self.is_promised and name == NEXT_MANIFEST)
            ):
                self._do("remove", name)

    def _do(self, action: str, name: str, *arguments: Any) -> None:
        with self._disk.guarded(action, name):
            getattr(self._disk.system, action)(name, *arguments)


def _header(body: bytes) -> bytes:
    return f"iocheck-checkpoint {FORMAT} {_checksum(FORMAT, body):08x}\n".encode()


def _is_data(name: str) -> bool:
    return name == NEXT_MANIFEST or bool(RUN_FILE.fullmatch(name))
