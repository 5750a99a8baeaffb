"""Control over the moment at which Ctrl-C takes effect."""

import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_RETRY_DELAY_S = 0.02


@contextmanager
def postpone_interrupt() -> Iterator[None]:
    """Let a short block finish, and only then handle a Ctrl-C that was pressed during it."""
    if not _handles_interrupts():
        yield
        return
    received = []
    handler = signal.signal(signal.SIGINT, lambda number, frame: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            signal.raise_signal(signal.SIGINT)


@contextmanager
def ensure_interrupt() -> Iterator[None]:
    """Make sure that Ctrl-C ends this block with a `KeyboardInterrupt`, whichever code it reaches.

    Python discards an exception in a destructor or in a callback from C, and numba's compiler uses
    both. A library may also turn the interrupt into an exception of its own.
    """
    if not _handles_interrupts():
        yield
        return
    timers: list[threading.Timer] = []
    was_interrupted = False

    def repeat_interrupt_soon() -> None:
        timers.append(threading.Timer(_RETRY_DELAY_S, os.kill, (os.getpid(), signal.SIGINT)))
        timers[-1].start()

    def on_interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal was_interrupted
        was_interrupted = True
        if _is_inside_llvm(frame):
            repeat_interrupt_soon()
        else:
            raise KeyboardInterrupt

    def on_discarded_exception(details: Any) -> None:
        if details.exc_type is KeyboardInterrupt:
            repeat_interrupt_soon()
        elif not was_interrupted:
            previous_hook(details)

    previous_hook, sys.unraisablehook = sys.unraisablehook, on_discarded_exception
    previous_handler = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield
    except Exception:
        if not was_interrupted:
            raise
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        for timer in timers:
            timer.cancel()
            timer.join()
        signal.signal(signal.SIGINT, previous_handler)
        sys.unraisablehook = previous_hook
    if was_interrupted:
        raise KeyboardInterrupt


def _handles_interrupts() -> bool:
    """Return whether Ctrl-C raises an exception in this thread. Only the main thread gets signals."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    return is_main_thread and callable(signal.getsignal(signal.SIGINT))


def _is_inside_llvm(frame: FrameType | None) -> bool:
    """Return whether a frame belongs to a call into LLVM, which an exception would leave damaged."""
    modules = (each.f_globals.get("__name__", "") for each, _ in traceback.walk_stack(frame))
    return any(str(module).startswith("llvmlite.binding") for module in modules)
