"""Signals, for the time that a command runs."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@contextmanager
def stopping_on_signals(gently: bool) -> Iterator[threading.Event]:
    """A signal sets the event or, unless `gently`, interrupts at once. So does a third Ctrl-C."""
    stop, presses = threading.Event(), []

    def handle(number: int, _: object) -> None:
        presses.append(number)
        # Not the second: wrappers such as `timeout` pass one signal on twice.
        if not gently or presses.count(signal.SIGINT) > 2:
            raise KeyboardInterrupt
        if len(presses) == 1:
            stop.set()

    # Under `nohup` a hang-up stays ignored.
    numbers = [n for n in _STOPPING if n != signal.SIGHUP or signal.getsignal(n) is not signal.SIG_IGN]
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
