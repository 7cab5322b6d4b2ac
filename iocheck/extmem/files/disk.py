"""The one object through which scratch data passes: it compresses, checks, caches and counts."""

from __future__ import annotations

import errno
import itertools
import operator
import struct
import threading
import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import zstandard
from zlib_ng import zlib_ng

from iocheck.errors import DamageError, Stopped
from iocheck.extmem.files import block_kernels as kernels
from iocheck.extmem.files.block_kernels import Placed
from iocheck.extmem.files.filesystem import ALIGNMENT, RUN_SUFFIX, UNKNOWN_SPACE, FileSystem
from iocheck.extmem.files.libraries import calls_of_thread
from iocheck.extmem.files.recent_blocks import RecentBlocks
from iocheck.extmem.files.slabs import Slabs
from iocheck.extmem.stored import stored
from iocheck.native.jit import Bytes, address_in

_HEADER = struct.Struct("<III")
_CACHE_ENTRY = 160
_BYTES_BETWEEN_CHECKS = 4 << 20


@stored("Traffic")
@dataclass
class Traffic:
    """Running totals. docs/io.md defines each."""

    bytes_read: int = 0
    bytes_written: int = 0
    blocks_read: int = 0
    blocks_written: int = 0
    nonsequential_accesses: int = 0
    uncompressed_bytes_read: int = 0
    uncompressed_bytes_written: int = 0
    merges: int = 0
    merges_omitted: int = 0

    def __add__(self, other: Traffic) -> Traffic:
        return Traffic(*map(operator.add, vars(self).values(), vars(other).values()))

    def __sub__(self, other: Traffic) -> Traffic:
        return Traffic(*map(operator.sub, vars(self).values(), vars(other).values()))


class File:
    """An append-only file, created by its first block and removed once nothing refers to it."""

    def __init__(self, disk: Disk, name: str, size: int = 0) -> None:
        self.name = name
        self.name_checksum = zlib_ng.crc32(name.encode())
        self.size = size
        self.synced = size
        # A file from an earlier process may end in data that no checkpoint names.
        self.appendable = not size
        self.next_read = 0
        self.cached: dict[int, bytes] = {}
        self.cached_bytes = 0
        self._dead = disk.dead

    def __del__(self) -> None:
        # Removal can fail, and here no one could be told.
        if self.size:
            self._dead.append((self.name, self.size, self.cached_bytes))


class Block(NamedTuple):
    file: File
    offset: int
    size: int


class Disk:
    """With `in_slabs`, each transfer is `block_size` bytes where the file has so many."""

    def __init__(
        self, system: FileSystem, block_size: int, limit: int | None = None, in_slabs: bool = False
    ) -> None:
        self.system = system
        self.block_size = block_size
        self.alignment = ALIGNMENT if system.direct else 1
        self.limit = limit
        self.traffic = Traffic()
        self.used = 0
        self.peak = 0
        self.next_file = 0
        self.cache_room = 0
        # A cached block stays where it is until this changes, or its file dies.
        self.evictions = 0
        self.dead: deque[tuple[str, int, int]] = deque()
        self._cached_bytes = 0
        # The most that `used` may come to, as last measured.
        self._room: int | None = None
        self._unchecked = 0
        self._files: weakref.WeakSet[File] = weakref.WeakSet()
        self._lock = threading.RLock()
        self._codecs = threading.local()
        self.slabs: Slabs | None = None
        if in_slabs:
            # A cycle of references would keep the slabs alive after the run.
            own = weakref.proxy(self)
            self.slabs = Slabs(
                block_size + -block_size % self.alignment,
                lambda *given: own._read_slab(*given),
                lambda *given: own._write_now(*given),
            )
        self._slab_room = 0
        self._recent = RecentBlocks()
        # For each file, where its last slab that was read ends.
        self._slab_ends: dict[str, int] = {}

    def new_file(self) -> File:
        self.remove_dead()
        with self._lock:
            self.next_file += 1
            return self.adopt(f"{self.next_file:06}{RUN_SUFFIX}", 0)

    def adopt(self, name: str, size: int) -> File:
        self._files.add(file := File(self, name, size))
        self.used += size
        return file

    def remove_dead(self) -> None:
        with self._lock:
            while self.dead:
                name, size, cached_bytes = self.dead.popleft()
                self.used -= size
                self._cached_bytes -= cached_bytes
                if self.slabs:
                    self.slabs.forget(name)
                    self._slab_ends.pop(name, None)
                with self.guarded("remove", name):
                    self.system.remove(name)

    def resize_slabs(self, room: int) -> None:
        assert self.slabs is not None
        self._slab_room = room
        self._recent.most_borrowed = max(0, min(2 * room // 3, room - 2 * self.slabs.size))
        self._recent.fit()
        self.slabs.room = room - self._recent.borrowed

    def resize_cache(self, room: int) -> None:
        self.remove_dead()
        if self.slabs:
            self._recent.room = room
            self._recent.fit()
            return
        self.cache_room = room
        if self._cached_bytes > room:
            self.evictions += 1
        for file in sorted(self._files, key=lambda file: file.name) if self._cached_bytes > room else ():
            while file.cached and self._cached_bytes > room:
                cost = len(file.cached.popitem()[1]) + _CACHE_ENTRY
                file.cached_bytes -= cost
                self._cached_bytes -= cost

    @contextmanager
    def guarded(self, action: str, name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise Stopped("disk-full") from error
            raise DamageError(f"cannot {action} {self.system.folder / name}: {error.strerror}") from error

    def damaged(self, name: str, what: str) -> DamageError:
        return DamageError(f"{self.system.folder / name} is damaged: {what}")

    def _measure(self) -> int:
        """The bytes that the file system can spare."""
        self.remove_dead()
        with self.guarded("measure", "."):
            spare = self.system.spare_bytes()
        # Others may fill the disk too, so it is asked again before long.
        self._room = self.used + spare
        self._unchecked = min(spare // 2, _BYTES_BETWEEN_CHECKS)
        return spare

    def free_bytes(self) -> int | None:
        """What may still be written, if that is known."""
        with suppress(OSError):
            spare = self.system.spare_bytes()
            if self.limit is not None or spare != UNKNOWN_SPACE:
                return max(0, spare if self.limit is None else min(spare, self.limit - self.used))
        return None

    def reserve(self, size: int) -> None:
        """Account for bytes about to be written. Raises `Stopped` if they must not be."""
        with self._lock:
            if size > self._unchecked or (self.limit is not None and self.used + size > self.limit):
                spare = self._measure()
                if self.limit is not None and self.used + size > self.limit:
                    raise Stopped("max-disk")
                if size > spare:
                    raise Stopped("disk-full")
            self._unchecked -= size
            self.used += size
            self.peak = max(self.peak, self.used)

    def use_last_room(self) -> None:
        """For a result, which is small: it may take the room that is otherwise left to others."""
        self.remove_dead()
        self._unchecked = max(self._unchecked, _BYTES_BETWEEN_CHECKS)

    def is_tight(self, unwritten: int) -> bool:
        """Whether one large merge might not fit, once `unwritten` bytes more are stored."""
        room = self.used + self._measure() if self._room is None else self._room
        room = room if self.limit is None else min(self.limit, room)
        return 3 * (self.used + unwritten) + _BYTES_BETWEEN_CHECKS > room

    def cost_of_write(self, size: int, plain_size: int, sequential: bool) -> Traffic:
        blocks = -(-size // self.block_size)
        return Traffic(
            bytes_written=size,
            blocks_written=blocks,
            uncompressed_bytes_written=plain_size,
            nonsequential_accesses=not sequential,
        )

    def count_read(self, size: int, plain_size: int, sequential: bool) -> None:
        self.traffic.bytes_read += size
        self.traffic.blocks_read += -(-size // self.block_size)
        self.traffic.uncompressed_bytes_read += plain_size
        if not sequential:
            self.traffic.nonsequential_accesses += 1

    def count_reads(self, file: File, end: int, traffic: Traffic) -> None:
        """Those that a kernel has made, of which the last ended at `end`."""
        with self._lock:
            self.traffic += traffic
            file.next_read = end

    def _packed(self, content: bytes | memoryview) -> bytes | memoryview:
        if not hasattr(self._codecs, "compressor"):
            self._codecs.compressor = zstandard.ZstdCompressor(level=kernels.COMPRESSION_LEVEL)
        data: bytes = self._codecs.compressor.compress(content)
        return data if len(data) < len(content) else content

    def append(
        self,
        file: File,
        content: bytes | memoryview,
        plain_size: int,
        *,
        keep: bool = False,
        compresses: bool = True,
    ) -> Block:
        """Add a block. `plain_size` is the size of what it stands for, with no coding at all. `keep` is as in `read`."""
        packed = self._packed(content) if compresses else content
        content_size = len(content)
        size = _HEADER.size + len(packed)
        padding = -size % self.alignment
        with self._extending(file, size + padding) as offset:
            header = _HEADER.pack(_checksum(file, offset, content_size, packed), len(packed), content_size)
            self._write(file, offset, b"".join([header, packed, bytes(padding)]), plain_size)
        if keep:
            self._keep(file, offset, content)
        return Block(file, offset, size)

    def append_all(
        self, file: File, data: Bytes, places: list[list[int]], plain_size: int, keep: bool, compresses: bool
    ) -> list[Block]:
        """As `append`, in one write. `data` is used up.

        Each place is where a block begins in it, with room for the header and any padding, and the size of its content.
        """
        contents = [data[start + _HEADER.size :][:size].data for start, size in places]
        if (calls := calls_of_thread()) is None:
            sizes = [plain_size, *[0] * (len(places) - 1)]
            return [
                self.append(file, content, size, keep=keep, compresses=compresses)
                for content, size in zip(contents, sizes, strict=True)
            ]
        kept = list(map(bytes, contents)) if keep and self.can_cache(len(contents[-1])) else []
        blocks = np.array([Placed(*place) for place in places], np.int64)
        spare = np.empty(max(map(len, contents)) if compresses else 0, np.uint8)
        start = places[0][0]
        address = address_in(data)
        end = kernels.pack_blocks(
            calls, address, blocks, len(blocks), address_in(spare) if compresses else 0, self.alignment
        )
        with self._extending(file, end - start) as offset:
            kernels.sign_blocks(calls, address, blocks, len(blocks), file.name_checksum, offset)
            self._write(file, offset, data[start:end].data, plain_size)
        made = [Block(file, offset + own - start, size) for own, _, size in blocks.tolist()]
        for block, content in zip(made, kept, strict=False):
            self._keep(file, block.offset, content)
        return made

    @contextmanager
    def _extending(self, file: File, size: int) -> Iterator[int]:
        """The body writes so many bytes at this offset. Slabs must get them in order, so then others wait."""
        with self._lock if self.slabs else nullcontext():
            with self._lock:
                self.reserve(size)
                if not file.size:
                    with self.guarded("create", file.name):
                        self.system.create(file.name)
                offset = file.size
                file.size += size
            yield offset

    def _write(self, file: File, offset: int, data: bytes | memoryview, plain_size: int) -> None:
        if self.slabs:
            self.remove_dead()
            self.slabs.append(file.name, offset, data, plain_size)
        else:
            self._write_now(file.name, offset, data, plain_size)

    def _write_now(self, name: str, offset: int, data: bytes | memoryview, plain_size: int) -> None:
        with self._lock:
            self.traffic += self.cost_of_write(len(data), plain_size, sequential=offset > 0)
        with self.guarded("write", name):
            self.system.write(name, offset, data)

    def flush(self, file: File) -> None:
        """Write what is left of it in RAM."""
        if self.slabs:
            with self._lock:
                self.slabs.flush(file.name)

    def _read_slab(self, name: str, offset: int, size: int) -> bytes:
        with self.guarded("read", name):
            data = self.system.read(name, offset, size)
        self.count_read(len(data), 0, sequential=0 < offset == self._slab_ends.get(name))
        self._slab_ends[name] = offset + len(data)
        return data

    def _from_slabs(self, slabs: Slabs, block: Block, plain_size: int, keep: bool) -> bytes:
        file, offset, size = block
        with self._lock:
            if (data := self._recent.get(file.name, offset)) is not None:
                return data
            self.remove_dead()
            before = self.traffic.blocks_read
            data, brought = slabs.read(file.name, offset, size)
            if self.traffic.blocks_read > before:
                self._recent.note_transfer(file.name, offset, slabs.size // 4)
                slabs.room = self._slab_room - self._recent.borrowed
            self.traffic.uncompressed_bytes_read += plain_size * brought // max(size, 1)
            if keep:
                self._recent.add(file.name, offset, data)
            return data

    def _from_file(self, block: Block, plain_size: int) -> memoryview:
        file, offset, size = block
        start = offset - offset % self.alignment
        end = offset + size + -(offset + size) % self.alignment
        with self.guarded("read", file.name):
            data = self.system.read(file.name, start, end - start)
        with self._lock:
            self.count_read(end - start, plain_size, sequential=0 < start == file.next_read)
            file.next_read = end
        return memoryview(data)[offset - start :][:size]

    def read(self, block: Block, plain_size: int, *, keep: bool = False) -> bytes:
        """The content of a block. With `keep` it stays in RAM, if there is room."""
        file, offset, size = block
        if (content := file.cached.get(offset)) is not None:
            return content
        if self.slabs:
            data = memoryview(self._from_slabs(self.slabs, block, plain_size, keep))
        else:
            data = self._from_file(block, plain_size)
        if len(data) < size:
            raise self.damaged(file.name, "it is cut short")
        (checksum, packed_size, content_size) = _HEADER.unpack_from(data)
        packed = data[_HEADER.size :]
        if packed_size != len(packed) or checksum != _checksum(file, offset, content_size, packed):
            raise self.damaged(file.name, f"wrong checksum at byte {offset}")
        if not hasattr(self._codecs, "decompressor"):
            self._codecs.decompressor = zstandard.ZstdDecompressor()
        content = (
            bytes(packed) if packed_size == content_size else self._codecs.decompressor.decompress(packed)
        )
        if keep:
            self._keep(file, offset, content)
        return content

    def can_cache(self, size: int) -> bool:
        return self._cached_bytes + size + _CACHE_ENTRY <= self.cache_room

    def cached_offsets(self, file: File, known: int) -> list[int]:
        """Those of its blocks in the cache, but for the first `known` that came there."""
        with self._lock:
            return list(itertools.islice(reversed(file.cached), len(file.cached) - known))

    def _keep(self, file: File, offset: int, content: bytes | memoryview) -> None:
        cost = len(content) + _CACHE_ENTRY
        with self._lock:
            if self.can_cache(len(content)) and offset not in file.cached:
                file.cached[offset] = bytes(content)
                file.cached_bytes += cost
                self._cached_bytes += cost


def _checksum(file: File, offset: int, content_size: int, packed: bytes | memoryview) -> int:
    """It covers the block's place too, so a sound block in the wrong place does not pass."""
    return zlib_ng.crc32(packed, zlib_ng.crc32(f" {offset} {content_size}".encode(), file.name_checksum))
