"""Clients that keep checking a daemon while a test does something to it."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager


@contextmanager
def repeating(check: Callable[[], object], clients: int = 3) -> Iterator[None]:
    """Each client runs `check` from before the block until after it. Raises what one raised."""
    stop = threading.Event()

    def repeat() -> None:
        while not stop.is_set():
            check()
        check()

    check()
    with ThreadPoolExecutor(clients) as pool:
        running = [pool.submit(repeat) for _ in range(clients)]
        try:
            yield
        finally:
            stop.set()
    for client in running:
        client.result()
