"""Ctrl-C, SIGTERM and a lost terminal: one way to stop, and moments that it must wait for."""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any, TypeVar

T = TypeVar("T")

_STOPPING = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]
# Queues and Kubernetes wait 30 seconds by default between SIGTERM and SIGKILL.
_SECONDS_TO_CLOSE = 20


class _Stopped(KeyboardInterrupt):
    """Had the plain one passed through `exec`, as in an import, Python would exit by SIGINT."""


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """For a whole process: raise KeyboardInterrupt once, and only within this context.

    If closing down hangs, the process just ends, for stores are safe at any moment.
    """
    is_stopping, may_raise, report = False, True, sys.unraisablehook

    def stop(*_: object) -> None:
        """Another signal may interrupt this at any call, as when a queue and a script send one."""
        nonlocal is_stopping, may_raise
        raises, may_raise = may_raise, False
        if not is_stopping:
            is_stopping = True
            _after(_SECONDS_TO_CLOSE, lambda: os._exit(1))
        if raises:
            raise _Stopped

    def try_again(swallowed: Any) -> None:
        """Python drops what is raised while a finaliser runs."""
        nonlocal may_raise
        if swallowed.exc_type is not _Stopped:
            return report(swallowed)
        may_raise = True
        return _after(0.01, lambda: os.kill(os.getpid(), signal.SIGTERM))

    sys.unraisablehook = try_again
    for number in _STOPPING:
        if signal.getsignal(number) != signal.SIG_IGN:  # as for a command in the background
            signal.signal(number, stop)
    try:
        yield
    except Exception:
        if not is_stopping:
            raise
        raise _Stopped from None  # libraries turn it into errors of their own
    finally:
        may_raise = False


def _after(seconds: float, act: Callable[[], None]) -> None:
    """`threading.Timer` takes locks, which the code that a signal interrupted may hold."""

    def wait_and_act() -> None:
        time.sleep(seconds)
        act()

    with suppress(RuntimeError):  # Python is exiting already
        _thread.start_new_thread(wait_and_act, ())


@contextmanager
def shielded(make: Callable[[], AbstractContextManager[T]]) -> Iterator[T]:
    """A signal that comes while the context is entered or left takes effect just after."""
    stack = ExitStack()
    try:
        with signals_deferred():
            entered = stack.enter_context(make())
        yield entered
    finally:
        with signals_deferred():
            stack.__exit__(*sys.exc_info())


@contextmanager
def signals_deferred() -> Iterator[None]:
    """A second Ctrl-C goes through, in case the work hangs."""
    is_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in _STOPPING}
    handlers = {number: h for number, h in handlers.items() if callable(h) and is_main}
    caught: list[signal.Signals] = []

    def restore() -> None:
        while handlers:
            signal.signal(*handlers.popitem())

    def defer(number: int, _: object) -> None:
        caught.append(signal.Signals(number))
        if number == signal.SIGINT:
            restore()

    for number in list(handlers):
        signal.signal(number, defer)
    try:
        yield
    finally:
        restore()
        for number in caught:
            signal.raise_signal(number)
