"""Threads that take tasks from a list."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


class Pool:
    """The calling thread is worker 0."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._threads = ThreadPoolExecutor(max(1, workers - 1), thread_name_prefix="iocheck")

    def map(self, function: Callable[[int, T], R], tasks: Sequence[T]) -> list[R]:
        """The results of `function(worker, task)`, in order. After a failure no further task starts."""
        if min(self.workers, len(tasks)) <= 1:
            return [function(0, task) for task in tasks]
        results: dict[int, R] = {}
        waiting, failed = iter(range(len(tasks))), threading.Event()

        def work(worker: int) -> None:
            try:
                while not failed.is_set() and (number := next(waiting, None)) is not None:
                    results[number] = function(worker, tasks[number])
            except BaseException:
                failed.set()
                raise

        others = [self._threads.submit(work, worker) for worker in range(1, min(self.workers, len(tasks)))]
        try:
            work(0)
        finally:
            wait(others)
        for other in others:
            other.result()
        # A thread may hold on to `work` for a while, and must not keep the results alive.
        return [results.pop(number) for number in range(len(tasks))]

    def close(self) -> None:
        self._threads.shutdown()
