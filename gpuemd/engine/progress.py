"""A progress bar that appears only on long runs, in a terminal or a notebook."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

DELAY = 1.5  # seconds before a bar appears

_shown: ContextVar[bool] = ContextVar("shown", default=False)


@contextmanager
def progress(total: float, label: str) -> Iterator[Callable[[float], None]]:
    """Yield a thread-safe function that counts work done. Only the outermost bar shows."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    visible = watched and not _shown.get()
    start = time.monotonic()
    lock = threading.Lock()
    done = 0.0
    bar: Any = None

    def advance(amount: float) -> None:
        nonlocal bar, done
        if not visible:
            return
        with lock:
            amount = min(amount, total - done)
            done += amount
            if bar is not None:
                bar.update(amount)
            elif time.monotonic() - start > DELAY and done < total:
                from tqdm import tqdm

                layout = "{desc} {percentage:3.0f}%|{bar}| {remaining} left"
                bar = tqdm(total=total, initial=done, desc=label, bar_format=layout, leave=False)

    token = _shown.set(True)
    try:
        yield advance
    finally:
        _shown.reset(token)
        if bar is not None:
            bar.close()
