"""Python's part in a native reader of a set of keys: its memory, its files, and the reads that it cannot make."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from iocheck.extmem.files.block_kernels import WINDOW, Window
from iocheck.extmem.files.disk import Block, File, Traffic
from iocheck.extmem.files.libraries import calls_of_thread
from iocheck.extmem.files.open_files import OpenFiles
from iocheck.extmem.runs import reader_kernels as kernels
from iocheck.extmem.runs.codec_kernels import ROW_SLACK
from iocheck.extmem.runs.listing import Listing, listing_from
from iocheck.extmem.runs.reader_kernels import READER
from iocheck.extmem.runs.run import Key, Piece, Run, frame_room
from iocheck.extmem.runs.scratch import Scratch
from iocheck.extmem.runs.writer import FRAME_ROWS, block_room
from iocheck.native.jit import Bytes, Words, address_in
from iocheck.native.records import as_words, from_words

# Vector loads may reach so far beyond a block.
_SLACK_BYTES = 64


class Reader:
    """It fills in `words`, and keeps alive what they point to. One thread uses it.

    With `files`, the kernels read blocks themselves. If the run `is_sought_in`, its blocks go
    to the cache while there is room.
    """

    def __init__(
        self,
        run: Run,
        words: Words,
        scratch: Scratch,
        files: OpenFiles | None = None,
        is_sought_in: bool = False,
    ) -> None:
        self.run = run
        self._words = words
        self._scratch = scratch
        self._files = files
        self._is_sought_in = is_sought_in
        self._frames: Bytes | None = None
        self._file: File | None = None
        self._window: Words | None = None
        self._listing: Listing | None = None
        words[:] = as_words(kernels.Reader(run.shape.width, bounds=scratch.words(2 * run.shape.width)))

    def follow(self, listing: Listing) -> None:
        """From its first entry on."""
        words = self._words
        words[READER.entry] = 0
        if listing is self._listing:
            return
        self._listing = listing
        words[READER.entries] = address_in(listing.table)
        words[READER.entry_count] = len(listing.table)
        words[READER.goes_on] = listing.end is not None
        words[READER.file] = kernels.NO_FILE
        usual = min(FRAME_ROWS, self.run.machine.plan.chunk_rows(self.run.shape.width))
        self._make_frame_room(min(usual, listing.most_coded_rows))

    def _make_frame_room(self, rows: int) -> None:
        words = self._words
        width = self.run.shape.width
        if rows > words[READER.frame_room]:
            # Without one of its own, a frame that two calls need is decoded twice.
            shares = self._is_sought_in and not self._scratch.has_spare((rows + ROW_SLACK) * width)
            words[READER.frame] = (self._scratch.shared_rows if shares else self._scratch.rows)(rows, width)
            words[READER.frame_room] = rows
            words[READER.shares_frame] = shares

    def serve(self, listing_from: Callable[[Run, Key], Listing]) -> None:
        """Give the kernels what they want."""
        words = self._words
        listing = self._listing
        assert listing is not None
        wants = words[READER.wants]
        words[READER.wants] = 0
        if wants == kernels.ENTRIES:
            assert listing.end is not None
            self.follow(listing_from(self.run, listing.end))
            # That listing may begin earlier.
            kernels.seek(words, np.array(listing.end, np.int64))
        elif wants == kernels.PIECE:
            piece = listing.piece(self.run, words[READER.entry])
            if not self._opens(piece, listing):
                self._fetch(piece)
        else:
            is_entered = not words[READER.fetched]
            raise self.run.malformed(listing.piece(self.run, words[READER.entry] - is_entered))

    def _fetch(self, piece: Piece) -> None:
        self._frames = frames = self.run.frames(piece, keep=self._is_sought_in)
        self._words[READER.fetched] = address_in(frames)
        self._words[READER.fetched_size] = len(frames)
        self._make_frame_room(min(frame_room(frames), FRAME_ROWS))

    def _opens(self, piece: Piece, listing: Listing) -> bool:
        """Let the kernels read the piece's file, unless they have just failed at that or it is better left to Python."""
        machine = self.run.machine
        disk = machine.disk
        calls = calls_of_thread()
        if self.run.is_in_ram(piece) or calls is None or self._files is None or disk.slabs:
            return False
        assert isinstance(piece.home, Block)
        file = piece.home.file
        number = listing.files.index(file)
        content_room = block_room(machine, self.run.shape.width) + _SLACK_BYTES
        # Where layers crowd the cache out again and again, filling it saves a little I/O at the cost of Python's turns.
        fills_cache = self._is_sought_in and not (machine.is_crowded and machine.plan.codes_briefly)
        if self._words[READER.file] == number or (fills_cache and disk.can_cache(content_room)):
            return False
        self.count_traffic()
        reach = min(disk.block_size, machine.plan.chunk_bytes)
        stored_room = max(reach, listing.most_stored_bytes) + 2 * (disk.alignment - 1)
        window = Window() if self._window is None else from_words(Window, self._window)
        if window.stored_room < stored_room:
            stored = self._scratch.bytes(stored_room + disk.alignment + _SLACK_BYTES)
            window = window._replace(stored=stored + -stored % disk.alignment, stored_room=stored_room)
        self._window = as_words(
            window._replace(
                calls=address_in(calls),
                descriptor=self._files.descriptor(file),
                name_checksum=file.name_checksum,
                alignment=disk.alignment,
                block_size=disk.block_size,
                start=file.next_read,
                end=file.next_read,
                content=window.content or self._scratch.bytes(content_room + _SLACK_BYTES),
                content_room=content_room,
            )
        )
        self._file = file
        self._words[READER.window] = address_in(self._window)
        self._words[READER.file] = number
        self._words[READER.reach] = reach
        return True

    def count_traffic(self) -> None:
        """Tell the disk what the kernels have read since the last call."""
        if self._window is not None and self._file is not None:
            window = from_words(Window, self._window)
            traffic = Traffic(
                bytes_read=window.bytes_read,
                blocks_read=window.blocks_read,
                nonsequential_accesses=window.nonsequential_accesses,
                uncompressed_bytes_read=window.uncompressed_bytes_read,
            )
            self.run.machine.disk.count_reads(self._file, window.end, traffic)
            self._window[WINDOW.bytes_read :] = 0


def read_rows(run: Run, first: Key, rows: Words, tags: Bytes, files: OpenFiles) -> None:
    """Fill `tags`, and as many of the `rows`, from whole pieces. Those rows must be followed by `ROW_SLACK` more."""
    words = np.empty(kernels.READER_WORDS, np.int64)
    reader = Reader(run, words, Scratch(), files)
    reader.follow(listing_from(run, first))
    kernels.seek(words, np.array(first, np.int64))
    filled = np.zeros(1, np.int64)
    try:
        while not kernels.read_pieces(words, rows, tags, len(tags), filled):
            reader.serve(listing_from)
    finally:
        reader.count_traffic()
