"""Threads that take tasks from a list."""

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
        failures: list[BaseException] = []
        waiting = iter(range(len(tasks)))

        def work(worker: int) -> None:
            try:
                while not failures and (number := next(waiting, None)) is not None:
                    results[number] = function(worker, tasks[number])
            except BaseException as failure:
                failures.append(failure)

        others = [self._threads.submit(work, worker) for worker in range(1, min(self.workers, len(tasks)))]
        try:
            work(0)
        finally:
            wait(others)
        if failures:
            # Left in the list, a failure would form a cycle that keeps the workers' buffers alive.
            del failures[1:]
            raise failures.pop()
        # A thread may hold on to `work` for a while, and must not keep the results alive.
        return [results.pop(number) for number in range(len(tasks))]

    def close(self) -> None:
        self._threads.shutdown()
