"""MPI as the wire between ranks. Only buffers are passed to it, so it unpickles nothing."""

from __future__ import annotations

import ctypes
import os
import shutil
import signal
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from iocheck import tuning
from iocheck.errors import BAD_INPUT, FAULT, INCOMPLETE, InputError
from iocheck.native.jit import Bytes, Words
from iocheck.session.cluster.launch import Launch, is_by_open_mpi

_OPEN_MPI = "libmpi.so.40"
_ExitHandler = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def _say(message: str) -> None:
    os.write(2, f"iocheck: error: {message}\n".encode(errors="replace"))


@contextmanager
def _refusing_exit(message: str) -> Iterator[None]:
    """An MPI that cannot start ends the process itself, with a code that may well mean "violated"."""
    libc = ctypes.CDLL(None)
    token = ctypes.c_int()

    def leave(_: object) -> None:
        if not token.value:
            _say(message)
            os._exit(BAD_INPUT)

    libc["__cxa_atexit"](handler := _ExitHandler(leave), None, ctypes.byref(token))
    try:
        yield
    finally:
        # This calls the handler and forgets it.
        token.value = 1
        libc["__cxa_finalize"](ctypes.byref(token))
        del handler


@contextmanager
def _ending_on_signals() -> Iterator[None]:
    """No handler can run while MPI waits for the others. Some MPIs also take signals for themselves."""
    handlers = {
        n: signal.signal(n, signal.SIG_DFL) for n in signal.valid_signals() if callable(signal.getsignal(n))
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def prefer_launchers_library() -> None:
    """mpi4py would take the MPICH of a wheel first, even where a site's Open MPI has started the ranks."""
    if "MPI4PY_LIBMPI" in os.environ or not (is_by_open_mpi() or "PMIX_RANK" in os.environ):
        return
    beside_programs = [
        Path(program).parent.parent / "lib" for program in [shutil.which("ompi_info")] if program
    ]
    listed = [
        Path(folder) for folder in os.environ.get("LD_LIBRARY_PATH", "").split(":") if os.path.isabs(folder)
    ]
    for folder in (*listed, *beside_programs):
        if (folder / _OPEN_MPI).exists():
            os.environ["MPI4PY_LIBMPI"] = str(folder / _OPEN_MPI)
            return
    if is_by_open_mpi():
        # The dynamic linker finds a distribution's.
        with suppress(OSError):
            ctypes.CDLL(_OPEN_MPI)
            os.environ["MPI4PY_LIBMPI"] = _OPEN_MPI


def end_job(error: InputError) -> int:
    """For a rank that could not join. MPICH's launcher would let the others wait for it for ever, unless asked."""
    _say(str(error))
    with suppress(KeyError, ValueError, OSError):
        if stat.S_ISSOCK(os.fstat(launcher := int(os.environ["PMI_FD"])).st_mode):
            # So that the message gets out first.
            time.sleep(0.5)
            os.write(launcher, b"cmd=abort exitcode=%d\n" % BAD_INPUT)
    return BAD_INPUT


class MpiWire:
    def __init__(self, launch: Launch) -> None:
        """Join the other ranks, or raise `InputError`."""
        failure = f"this process was started as one of several ranks ({launch}), but cannot join the others"
        advice = (
            "use the launcher of the MPI that mpi4py loads, which 'python -m mpi4py --mpi-lib-version' names, or "
            "set MPI4PY_LIBMPI to the launcher's libmpi.so; srun may need --mpi=pmix"
        )
        prefer_launchers_library()
        try:
            import mpi4py

            mpi4py.rc.initialize = mpi4py.rc.finalize = False
            from mpi4py import MPI

            with _ending_on_signals(), _refusing_exit(f"{failure}: MPI did not start; {advice}"):
                MPI.Init_thread(MPI.THREAD_FUNNELED)
        except ModuleNotFoundError:
            raise InputError(f"{failure}: mpi4py is missing; install iocheck with its extra 'mpi'") from None
        except (ImportError, RuntimeError, OSError) as error:
            reason = str(error).partition("\n")[0]
            raise InputError(f"{failure}: {reason}; load the site's MPI, or 'pip install mpich'") from None
        self.has_own_core = False
        self.is_working: Callable[[], bool] = lambda: False
        self._mpi: Any = MPI
        self._world: Any = MPI.COMM_WORLD
        self.rank = self._world.rank
        self.size = self._world.size
        if self.size < launch.ranks:
            self.leave()
            raise InputError(f"{failure}: {MPI.get_vendor()[0]} sees only {self.size}; {advice}")

    def leave(self) -> None:
        self._mpi.Finalize()

    @contextmanager
    def _or_abort(self) -> Iterator[None]:
        """A call that one rank has given up can never end at the others."""
        try:
            yield
        except BaseException as error:
            is_wanted = isinstance(error, KeyboardInterrupt)
            _say(
                f"rank {self.rank} {'was interrupted' if is_wanted else f'lost touch with the others: {error}'}"
            )
            self._world.Abort(INCOMPLETE if is_wanted else FAULT)
            raise

    def all_gather(self, own: Words) -> Words:
        with self._or_abort():
            rows = np.empty((self.size, len(own)), np.int64)
            self._wait([self._world.Iallgather(own, rows)])
        return rows

    def _wait(self, requests: list[Any]) -> None:
        started = time.monotonic()
        spin = tuning.waiting.SPIN if self.has_own_core else tuning.waiting.CROWDED_SPIN
        while not self._mpi.Request.Testall(requests):
            if self.is_working():
                time.sleep(tuning.waiting.SLEEP_BESIDE_WORK)
            elif (waited := time.monotonic() - started) < spin:
                os.sched_yield()
            else:
                time.sleep(min(waited * tuning.waiting.SLEEP_SHARE, tuning.waiting.LONGEST_SLEEP))

    def gather(self, own: Bytes, sizes: Words) -> Bytes:
        whole = np.empty(sizes.sum(), np.uint8)
        if len(whole) > tuning.ranks.MOST_MESSAGE_BYTES:
            self.swap(own, np.zeros(self.size, np.int64), np.full(self.size, len(own)), whole, sizes)
        else:
            with self._or_abort():
                self._world.Allgatherv(own, [whole, sizes.tolist()])
        return whole

    def add(self, own: Words) -> Words:
        with self._or_abort():
            self._world.Allreduce(own, whole := np.empty_like(own))
        return whole

    def swap(self, out: Bytes, starts: Words, sizes: Words, into: Bytes, incoming: Words) -> None:
        with self._or_abort():
            requests = []
            places = np.cumsum(incoming) - incoming
            for rank in range(self.size):
                for piece in _pieces(into, places[rank], incoming[rank]):
                    requests.append(self._world.Irecv(piece, rank))
            # Each begins with its neighbour, so that not all send to the same rank at once.
            for rank in (*range(self.rank, self.size), *range(self.rank)):
                for piece in _pieces(out, starts[rank], sizes[rank]):
                    requests.append(self._world.Isend(piece, rank))
            while self.is_working() and not self._mpi.Request.Testall(requests):
                time.sleep(tuning.waiting.SLEEP_BESIDE_WORK)
            self._mpi.Request.Waitall(requests)


def _pieces(buffer: Bytes, start: int, size: int) -> Iterator[Bytes]:
    end = start + size
    return (
        buffer[place : min(place + tuning.ranks.MOST_MESSAGE_BYTES, end)]
        for place in range(start, end, tuning.ranks.MOST_MESSAGE_BYTES)
    )
