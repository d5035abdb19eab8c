"""The watch engines' metrics. Each worker reports only its own partitions, so add up the workers' values."""

import collections
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from helios_stream.analysis.incidents.incident import SEVERITIES
from helios_stream.analysis.incidents.kind_table import KINDS
from helios_stream.live.clock import Clock

_LABELS = ["kind", "severity"]


class Share(NamedTuple):
    """One partition's figures. Every line that was written before `done_at` has been judged."""

    entities: int
    open: collections.Counter[tuple[str, str]]
    done_at: float


class IncidentMetrics(Collector):
    def __init__(self, registry: CollectorRegistry, clock: Clock) -> None:
        self._clock = clock
        self._shares: dict[int, Share] = {}
        registry.register(self)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"helios_{name}", text, labels, registry=registry)

        def gauge(name: str, text: str) -> Gauge:
            return Gauge(f"helios_{name}", text, registry=registry)

        self._raised = counter(
            "incidents_raised", "Incidents that began at a severity, or rose to it.", *_LABELS
        )
        for labels in product(KINDS, SEVERITIES):
            self._raised.labels(*labels)
        self.withdrawn = counter("incidents_withdrawn", "Incidents that were taken back.")
        self._delay = Histogram(
            "helios_incident_delay_seconds",
            "From the request that raised an incident, by the log's time, to its commit. Not for old logs.",
            buckets=(5, 7.5, 10, 15, 20, 30, 45, 60, 120, 600),
            registry=registry,
        )
        self.unavailable = gauge(
            "incidents_unavailable", "1 if incidents are wanted, and Kafka forbids them."
        )
        self.partitions = gauge("watch_partitions", "Partitions of the signals topic that this worker holds.")
        self._signals = counter("signals", "Signals that the watch agent has read.")
        self._late = counter("signals_late", "Those of them that came too late to be put in their place.")
        self.failures = counter(
            "watch_failures", "Times that signals could not be judged, or an entity's state was damaged."
        )

    def take(self, signals: int, late: int) -> None:
        self._signals.inc(signals)
        self._late.inc(late)

    def raised(self, kind: str, severity: str, since_s: int | None) -> None:
        self._raised.labels(kind, severity).inc()
        if since_s is not None:
            self._delay.observe(max(self._clock.time() - since_s, 0))

    def show(self, partition: int, share: Share) -> None:
        self._shares = self._shares | {partition: share}

    def hide(self, partition: int) -> None:
        self._shares = {number: share for number, share in self._shares.items() if number != partition}

    def collect(self) -> Iterator[Metric]:
        shares = self._shares.values()
        open_now = GaugeMetricFamily("helios_incidents_open", "Incidents that are open.", labels=_LABELS)
        for kind, severity in product(KINDS, SEVERITIES):
            open_now.add_metric([kind, severity], sum(share.open[kind, severity] for share in shares))
        yield open_now
        entities = sum(share.entities for share in shares)
        yield GaugeMetricFamily("helios_watch_entities", "Entities in this worker's partitions.", entities)
        yield GaugeMetricFamily(
            "helios_watch_delay_seconds",
            "The time since all that the log topic held had been counted and judged.",
            max((self._clock.time() - share.done_at for share in shares), default=0),
        )
