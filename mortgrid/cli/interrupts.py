"""Ctrl-C and SIGTERM: one way to stop, which always ends the process."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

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
        for number in (signal.SIGINT, signal.SIGTERM)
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
