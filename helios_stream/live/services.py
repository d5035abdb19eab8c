"""What a worker hands to each of its engines and notifiers."""

from typing import NamedTuple

from helios_stream.live.clock import Clock
from helios_stream.live.monitoring.metrics import Metrics
from helios_stream.settings import Settings


class Services(NamedTuple):
    settings: Settings
    clock: Clock
    metrics: Metrics
