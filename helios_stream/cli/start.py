"""Where `helios` starts. It imports next to nothing, so that Ctrl-C is handled from the first moment."""

import os
import signal
from importlib import import_module

INTERRUPTED = 130


def start() -> None:
    """While they load, some libraries would turn a KeyboardInterrupt into an error of their own."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _leave)
    import_module("helios_stream.cli.main").main()


def restore_ctrl_c() -> None:
    """This also replaces Polars' own handler, under which Ctrl-C does not end a read that is waiting."""
    handler = signal.getsignal(signal.SIGINT)
    signal.signal(signal.SIGINT, signal.default_int_handler if handler is _leave else handler)


def _leave(*_: object) -> None:
    os._exit(INTERRUPTED)
