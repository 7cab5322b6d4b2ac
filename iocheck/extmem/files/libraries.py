"""The C functions that `block_kernels` call: the system's, and those inside the packages zlib-ng and zstandard.

A build of those packages need not export them. Python then reads and writes each block itself, which is only slower.
"""

from __future__ import annotations

import ctypes
import functools
import threading
import weakref
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

import numpy as np

from iocheck.extmem.files.block_kernels import TEXT_BYTES, Calls
from iocheck.native.jit import Words, address_in
from iocheck.native.records import as_words

_of_thread = threading.local()


def _exporting(symbol: str, *modules: str) -> ctypes.CDLL | None:
    """The first of these extension modules that has the symbol, itself or in a library that it is linked to."""
    for module in modules:
        spec = find_spec(module)
        with suppress(OSError):
            if spec and spec.origin and hasattr(library := ctypes.CDLL(spec.origin), symbol):
                return library
    return None


@functools.cache
def _libraries() -> tuple[ctypes.CDLL, ctypes.CDLL] | None:
    zlib = _exporting("zng_crc32", "zlib_ng.zlib_ng")
    zstd = _exporting("ZSTD_compressCCtx", "zstandard.backend_c", "zstandard._cffi")
    return (zlib, zstd) if zlib and zstd else None


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class _ThreadCalls:
    def __init__(self, zlib: ctypes.CDLL, zstd: ctypes.CDLL) -> None:
        self._text = np.empty(TEXT_BYTES, np.uint8)
        calls = Calls(
            pread=_address(ctypes.CDLL(None).pread),
            crc32=_address(zlib.zng_crc32),
            compress=_address(zstd.ZSTD_compressCCtx),
            decompress=_address(zstd.ZSTD_decompressDCtx),
            compressor=self._context(zstd.ZSTD_createCCtx, zstd.ZSTD_freeCCtx),
            decompressor=self._context(zstd.ZSTD_createDCtx, zstd.ZSTD_freeDCtx),
            text=address_in(self._text),
        )
        self.words = as_words(calls)

    def _context(self, create: Any, free: Any) -> int:
        create.restype = ctypes.c_void_p
        context: int | None = create()
        if not context:
            raise MemoryError
        # At exit another thread may still be using it.
        weakref.finalize(self, free, ctypes.c_void_p(context)).atexit = False
        return context


def calls_of_thread() -> Words | None:
    """A record of `Calls`, valid while this thread lives. None if a function is not to be had."""
    if (libraries := _libraries()) is None:
        return None
    if not hasattr(_of_thread, "calls"):
        _of_thread.calls = _ThreadCalls(*libraries)
    return _of_thread.calls.words
