"""Keep Ctrl-C and SIGTERM out of the moments in which a cluster starts or closes."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TypeVar

T = TypeVar("T")


@contextmanager
def shielded(make: Callable[[], AbstractContextManager[T]]) -> Iterator[T]:
    """A signal that comes while the context is entered or left takes effect just after."""
    stack = ExitStack()
    try:
        with _signals_deferred():
            entered = stack.enter_context(make())
        yield entered
    finally:
        with _signals_deferred():
            stack.__exit__(*sys.exc_info())


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """A second signal goes through, in case the work hangs."""
    is_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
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
