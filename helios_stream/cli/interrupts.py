"""Ctrl-C while libraries load. Some would turn a KeyboardInterrupt into an error of their own."""

import os
import signal

INTERRUPTED = 130


def leave_at_once() -> None:
    """From now until `restore`."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _leave)


def restore() -> None:
    """This also replaces Polars' own handler, under which Ctrl-C does not end a read that is waiting."""
    handler = signal.getsignal(signal.SIGINT)
    signal.signal(signal.SIGINT, signal.default_int_handler if handler is _leave else handler)


def _leave(*_: object) -> None:
    os._exit(INTERRUPTED)
