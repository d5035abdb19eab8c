"""Alerts: what is new for an entity, against its own past, named as one pattern.

For each window, in ascending order, call `detect` and then `learn`. Start reading in `detection.py`.
"""

from helios_stream.analysis.alerts.detection import Assessment, detect
from helios_stream.analysis.alerts.entity_history import LEARNING_WINDOWS
from helios_stream.analysis.alerts.history import History
from helios_stream.analysis.alerts.learning import learn
from helios_stream.analysis.alerts.patterns import Patterns, roll_up_each

__all__ = ["LEARNING_WINDOWS", "Assessment", "History", "Patterns", "detect", "learn", "roll_up_each"]
