"""MPI as the wire between ranks. Only buffers are passed to it, so it unpickles nothing."""

from __future__ import annotations

import ctypes
import os
import signal
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from iocheck.errors import BAD_INPUT, FAULT, INCOMPLETE, InputError
from iocheck.launch import Launch
from iocheck.native.jit import Bytes, Words

# A rank that waits first spins, but only briefly if others need its core. Then it sleeps for a share of its wait so far.
_SPIN_SECONDS, _CROWDED_SPIN_SECONDS = 0.2, 0.0005
_SLEEP_SHARE, _LONGEST_SLEEP = 1 / 32, 0.002
_ExitHandler = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def _say(message: str) -> None:
    os.write(2, f"iocheck: error: {message}\n".encode(errors="replace"))


@contextmanager
def _refusing_exit(message: str) -> Iterator[None]:
    """An MPI that cannot start ends the process itself, with a code that may well mean "violated"."""
    libc, token = ctypes.CDLL(None), ctypes.c_int()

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
            "use the launcher of the MPI that mpi4py loads; 'python -m mpi4py --mpi-lib-version' names it"
        )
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
        self._mpi: Any = MPI
        self._world: Any = MPI.COMM_WORLD
        self.rank, self.size = self._world.rank, self._world.size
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

    def meet(self, own: Words) -> Words:
        with self._or_abort():
            rows, started = np.empty((self.size, len(own)), np.int64), time.monotonic()
            request = self._world.Iallgather(own, rows)
            spin = _SPIN_SECONDS if self.has_own_core else _CROWDED_SPIN_SECONDS
            while not request.Test():
                if (waited := time.monotonic() - started) < spin:
                    os.sched_yield()
                else:
                    time.sleep(min(waited * _SLEEP_SHARE, _LONGEST_SLEEP))
        return rows

    def gather(self, own: Bytes, sizes: Words) -> Bytes:
        with self._or_abort():
            whole = np.empty(sizes.sum(), np.uint8)
            self._world.Allgatherv(own, [whole, sizes.tolist()])
        return whole

    def add(self, own: Words) -> Words:
        with self._or_abort():
            self._world.Allreduce(own, whole := np.empty_like(own))
        return whole

    def swap(self, out: Bytes, starts: Words, sizes: Words, into: Bytes, incoming: Words) -> None:
        with self._or_abort():
            self._world.Alltoallv([out, (sizes.tolist(), starts.tolist())], [into, incoming.tolist()])
