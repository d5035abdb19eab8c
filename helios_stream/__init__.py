"""Helios finds what got past the web application firewall.

The names in `__all__` are the public API. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from helios_stream.errors import HeliosError, SettingsError
from helios_stream.version import __version__

if TYPE_CHECKING:
    from helios_stream.scanning import ScanResult, scan
    from helios_stream.settings import Settings
    from helios_stream.stream.running import run

__all__ = ["HeliosError", "ScanResult", "Settings", "SettingsError", "__version__", "run", "scan"]

# Imported on first use, so that `helios --help` need not load Polars and Faust.
_MODULES = {"run": "stream.running", "scan": "scanning", "ScanResult": "scanning", "Settings": "settings"}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
