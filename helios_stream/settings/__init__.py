"""The settings: their model, the types of their values, and where they are loaded from."""

from helios_stream.settings.model import (
    ANALYSIS,
    FILES,
    INCIDENTS,
    INPUT,
    KAFKA,
    WORKER,
    Settings,
    flag,
    suggest,
)

__all__ = ["ANALYSIS", "FILES", "INCIDENTS", "INPUT", "KAFKA", "WORKER", "Settings", "flag", "suggest"]
