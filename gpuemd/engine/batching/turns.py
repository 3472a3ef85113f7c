"""Threads that take tasks in turn, and whose results are collected in order."""

import threading
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

T = TypeVar("T")
R = TypeVar("R")


class Turns(Generic[T, R]):
    """Each thread calls `work`. Whoever ends a task also collects what is due, so that no other
    thread has to wake for it. At most `ahead` results are under way, or wait for their turn."""

    def __init__(
        self, items: Iterable[T], run: Callable[[T], R], collect: Callable[[R], None], ahead: int
    ) -> None:
        self.error: BaseException | None = None  # the first
        self._items = enumerate(items)
        self._run = run
        self._collect = collect
        self._room = threading.Semaphore(ahead)
        self._taking = threading.Lock()
        self._collecting = threading.Lock()
        self._results: dict[int, R] = {}
        self._due = 0

    def work(self) -> None:
        """Until nothing is left, or the work is stopped."""
        while (turn := self._take()) is not None:
            number, item = turn
            self._results[number] = self._run(item)
            with self._collecting:
                while self._due in self._results:
                    self._collect(self._results.pop(self._due))
                    self._due += 1
                    self._room.release()

    def stop(self, error: BaseException) -> None:
        with self._taking:
            self.error = self.error or error
        self._room.release()

    def _take(self) -> tuple[int, T] | None:
        self._room.acquire()
        with self._taking:
            turn = None if self.error else next(self._items, None)
        if turn is None:
            self._room.release()  # for the next thread to learn the same
        return turn
