"""Defines a worker's metrics. No label takes its value from an access log."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from helios_stream.analysis.published import Summary
from helios_stream.live.clock import SYSTEM_CLOCK, Clock
from helios_stream.live.monitoring.incident_metrics import IncidentMetrics
from helios_stream.live.state.progress import Progress
from helios_stream.version import __version__

STAGES = ("count", "rank", "watch", "monitor", "drain", "notify")

# How long an entity counts as late or ahead. It is longer than the time between two batches, so that the
# metric does not flicker.
_OFF_TIME_FOR_S = 1200

_EVENTS = {
    "read": "Events read since the app id began. It equals the next four added up.",
    "counted": "Events counted in a window.",
    "late": "Events whose window had been published.",
    "rejected": "Lines that went to the rejects topic.",
    "filtered": "Requests that were blocked or excluded.",
}
_GAUGES = {
    "open_windows": "Windows that have events and are not yet published.",
    "open_cells": "Rows held for open windows. A cell may have several until they are merged.",
    "watermark_delay_seconds": "How far event time lags behind the clock. Absent until that is known.",
    "batch_wait_seconds": "How much longer than the lateness windows wait, for sites that ship in batches.",
    "off_time_entities": "Entities whose events were late or far ahead in the last 20 minutes, up to 100.",
    "counts_lag_messages": "Offsets of the counts topic that the rank agent has yet to read.",
}


class Metrics(Collector):
    """The metrics from `collect` describe the whole pipeline. Only the worker that ranks has their values."""

    def __init__(self, clock: Clock = SYSTEM_CLOCK) -> None:
        self._clock = clock
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._values: dict[str, float] = {}
        self._delays: dict[str, float] = {}
        self._watermark: float | None = None
        registry.register(self)
        self.incidents = IncidentMetrics(registry, clock)

        def counter(name: str, text: str, **labels: tuple[str, ...]) -> Counter:
            made = Counter(f"helios_{name}", text, list(labels), registry=registry)
            for value in (value for values in labels.values() for value in values):
                made.labels(value)
            return made

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(f"helios_{name}", text, labels, registry=registry)

        gauge("build_info", "1, with the version as a label.", "version").labels(__version__).set(1)
        self.window_s = gauge("window_seconds", "The length of a window.")
        self.lateness_s = gauge("lateness_seconds", "How long a window waits past its end.")
        self.ready = gauge("ready", "1 if /readyz answers 200.")
        self.worker_events = counter("worker_events", "Events that this worker has read and committed.")
        self.partitions = gauge("assigned_partitions", "Partitions of the log topic that this worker reads.")
        self.lag = gauge("consumer_lag_messages", "Offsets of those partitions that are not yet committed.")
        self.errors = counter("kafka_errors", "Kafka errors after which a stage began again.", stage=STAGES)
        self.losses = counter(
            "retention_losses",
            "Times that retention had deleted unread messages.",
            topic=("log", "counts", "signals"),
        )
        self.notifications = counter(
            "notifications",
            "Requests to a receiver: `sent`, `resent`, `retried`, `dropped`, or too `old` to make.",
            outcome=("sent", "resent", "retried", "dropped", "old"),
        )
        self._active = gauge("rank_agent_active", "1 on the worker that is the rank agent.")
        self._windows = counter("windows_published", "Windows that this worker has published.")
        self._incomplete = counter("windows_incomplete", "Those of them that were marked incomplete.")
        self._overflow = counter("overflow_requests", "Requests in them that were folded into the overflow.")
        self._records = counter("records_published", "Records in them.")
        self._alerts = counter("alerts", "Alerts in them.")
        self._last = gauge(
            "last_publish_timestamp_seconds", "When this worker last published a window, or 0."
        )
        self._close = Histogram(
            "helios_close_duration_seconds",
            "The time to work out a window's records.",
            buckets=(0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30),
            registry=registry,
        )

    def published(self, summary: Summary, seconds: float) -> None:
        self._windows.inc()
        self._incomplete.inc(summary["incomplete"])
        self._overflow.inc(summary["overflow"])
        self._records.inc(summary["entities"])
        self._alerts.inc(summary["alerts"])
        self._last.set(self._clock.time())
        self._close.observe(seconds)

    def show_time(self, watermark: float, wait_s: float) -> None:
        self._watermark = watermark
        self._delays["batch_wait_seconds"] = wait_s

    def show_lag(self, messages: int) -> None:
        self._delays["counts_lag_messages"] = messages

    def show(self, progress: Progress | None) -> None:
        """Copy the rank engine's figures, all at one moment. Pass None if this worker does not rank."""
        self._active.set(progress is not None)
        if progress is None:
            self._values, self._delays, self._watermark = {}, {}, None
            return
        if self._watermark is not None:
            self._delays["watermark_delay_seconds"] = self._clock.time() - self._watermark
        cells = sum(sum(window.rows) for window in progress.windows.values())
        self._values = (
            progress.accounting.model_dump()
            | self._delays
            | {"open_windows": len(progress.windows), "open_cells": cells}
            | {"off_time_entities": len(progress.delays.recent(self._clock.time(), _OFF_TIME_FOR_S))}
        )

    def collect(self) -> Iterator[Metric]:
        values = self._values
        for name, text in _EVENTS.items():
            yield CounterMetricFamily(f"helios_events_{name}", text, values.get(name))
        for name, text in _GAUGES.items():
            yield GaugeMetricFamily(f"helios_{name}", text, values.get(name))
