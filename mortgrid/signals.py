"""Ctrl-C, SIGTERM and a lost terminal: one way to stop, and moments that it must wait for."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TypeVar

T = TypeVar("T")

_STOPPING = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]
# Queues and Kubernetes wait 30 seconds by default between SIGTERM and SIGKILL.
_SECONDS_TO_CLOSE = 20


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Raise KeyboardInterrupt once. If closing down hangs, leave: stores are safe at any moment."""
    timer = threading.Timer(_SECONDS_TO_CLOSE, os._exit, [1])
    timer.daemon = True

    def stop(*_: object) -> None:
        for number in previous:
            signal.signal(number, lambda *_: None)
        timer.start()
        raise KeyboardInterrupt

    previous = {
        number: signal.getsignal(number)
        for number in _STOPPING
        if signal.getsignal(number) != signal.SIG_IGN  # as for a command in the background
    }
    for number in previous:
        signal.signal(number, stop)
    try:
        yield
    finally:
        if not timer.is_alive():
            for number, handler in previous.items():
                signal.signal(number, handler)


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
    """A second signal goes through, in case the work hangs."""
    is_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in _STOPPING}
    handlers = {number: h for number, h in handlers.items() if callable(h) and is_main}
    caught: list[signal.Signals] = []

    def restore() -> None:
        while handlers:
            signal.signal(*handlers.popitem())

    def defer(number: int, _: object) -> None:
        caught.append(signal.Signals(number))
        restore()

    for number in list(handlers):
        signal.signal(number, defer)
    try:
        yield
    finally:
        restore()
        for number in caught:
            signal.raise_signal(number)
