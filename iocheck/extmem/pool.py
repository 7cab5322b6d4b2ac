"""Threads that take tasks from a list."""

import threading
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


class Pool:
    """The calling thread is worker 0. A search calls `map` thousands of times a second, so it is kept light."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._orders: list[SimpleQueue[Callable[[int], None] | None]] = []

    def map(self, function: Callable[[int, T], R], tasks: Sequence[T]) -> list[R]:
        """The results of `function(worker, task)`, in order. After a failure no further task starts."""
        helpers = min(self.workers, len(tasks)) - 1
        if helpers <= 0:
            return [function(0, task) for task in tasks]
        results: dict[int, R] = {}
        failures: list[BaseException] = []
        waiting = iter(range(len(tasks)))
        finished = SimpleQueue[int]()

        def work(worker: int) -> None:
            try:
                while not failures and (number := next(waiting, None)) is not None:
                    results[number] = function(worker, tasks[number])
            except BaseException as failure:
                failures.append(failure)
            finished.put(worker)

        while len(self._orders) < helpers:
            self._orders.append(SimpleQueue())
            arguments = len(self._orders), self._orders[-1]
            threading.Thread(target=_serve, args=arguments, name="iocheck", daemon=True).start()
        for orders in self._orders[:helpers]:
            orders.put(work)
        work(0)
        for _ in range(helpers + 1):
            try:
                finished.get()
            except BaseException as interruption:
                # The others still use the caller's memory.
                failures.append(interruption)
                finished.get()
        if failures:
            # Left in the list, a failure would form a cycle that keeps the workers' buffers alive.
            del failures[1:]
            raise failures.pop()
        # A thread may hold on to `work` for a while, and must not keep the results alive.
        return [results.pop(number) for number in range(len(tasks))]

    def close(self) -> None:
        while self._orders:
            self._orders.pop().put(None)


def _serve(worker: int, orders: SimpleQueue[Callable[[int], None] | None]) -> None:
    while work := orders.get():
        work(worker)
        del work
