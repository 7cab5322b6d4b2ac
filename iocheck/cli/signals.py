"""Signals, for the time that a command runs."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from iocheck import tuning
from iocheck.extmem.control import Interrupt
from iocheck.session.cluster.launch import is_by_open_mpi

# They are names, as not every system has them. Batch systems send the warnings ahead of their time limit.
_WARNINGS = ("SIGUSR1", "SIGUSR2", "SIGXCPU")
_STOPPING = ("SIGINT", "SIGTERM", "SIGHUP", *_WARNINGS)


@contextmanager
def stopping_on_signals(gently: bool, ends_process: bool) -> Iterator[Interrupt]:
    """A signal sets the event or, unless `gently`, interrupts at once. So does a third Ctrl-C.

    With `ends_process` they are ignored afterwards. A launcher signals the slower ranks when the first exits with
    a code other than 0, and their deaths would hide that code.
    """
    # Open MPI's `mpiexec` sends SIGCONT, SIGTERM and SIGKILL, as little as a quarter of a second apart.
    stop = Interrupt(at_short_notice=is_by_open_mpi())
    presses = []

    def prepare(*_: object) -> None:
        stop.wants_save = True

    def handle(number: int, _: object) -> None:
        presses.append(number)
        # Not the second: wrappers such as `timeout` pass one signal on twice.
        if not gently or presses.count(signal.SIGINT) > 2:
            raise KeyboardInterrupt
        if signal.Signals(number).name not in _WARNINGS:
            stop.insist()
        if len(presses) == 1:
            stop.set()

    # Under `nohup` a hang-up stays ignored.
    numbers = [signal.Signals[name] for name in _STOPPING]
    if signal.getsignal(signal.SIGHUP) is signal.SIG_IGN:
        numbers.remove(signal.SIGHUP)
    before = {number: signal.signal(number, handle) for number in numbers}
    if stop.at_short_notice:
        before[signal.SIGCONT] = signal.signal(signal.SIGCONT, prepare)
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_IGN if ends_process else handler)


@contextmanager
def polling(poll: Callable[[], None]) -> Iterator[None]:
    """Call `poll`, which may raise, a few times a second, whatever the body does or waits for."""
    before = signal.signal(signal.SIGALRM, lambda *_: poll())
    timer = signal.setitimer(signal.ITIMER_REAL, tuning.waiting.GLANCE, tuning.waiting.GLANCE)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, before)
