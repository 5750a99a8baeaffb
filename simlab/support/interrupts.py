"""Control over the moment at which Ctrl-C takes effect."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def postpone_interrupt() -> Iterator[None]:
    """Let a short block finish, and only then handle a Ctrl-C that was pressed during it."""
    handler = signal.getsignal(signal.SIGINT)
    # Python runs signal handlers only in the main thread, so no other thread is interrupted.
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    received = []
    signal.signal(signal.SIGINT, lambda number, frame: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            handler(signal.SIGINT, None)
