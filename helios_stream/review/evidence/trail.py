"""The requests of an incident, or of a client or path that is followed, in brief."""

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import polars as pl

from helios_stream.analysis.counting import merge_is_due
from helios_stream.analysis.records import iso
from helios_stream.review.evidence.model import MOST_SAMPLES, TITLES, TOP, VALUE_CHARS, Count, Sample, Top
from helios_stream.review.evidence.top_values import CUT, TopValues
from helios_stream.review.incidents.followed import Followed
from helios_stream.review.incidents.index import IncidentIndex

# Each divides the next, so that steps can be merged. There are so many steps that a chart can merge again.
_STEPS_S = (1, 5, 15, 60, 300, 900, 3600, 21_600, 86_400, 604_800)
_MOST_STEPS = 600
_MOST_ENTITIES = 200
_COUNTS = {"#subject": pl.UInt32, "entity": pl.String} | dict.fromkeys(
    ["start_s", "answered", "refused"], pl.Int64
)


class Step(NamedTuple):
    """`refused` got a status of 400 or more, and `answered` any other."""

    entity: str
    start_s: int
    answered: int
    refused: int


@dataclass(frozen=True)
class Trail:
    """`gaps` say what was not read. Without requests, the times are 0."""

    requests: int
    first_s: int
    last_s: int
    step_s: int
    steps: list[Step]
    entities: list[Count]
    top: dict[str, Top]
    samples: list[Sample]
    gaps: list[str]

    def to_dict(self) -> dict[str, Any]:
        times = {"first_seen": self.first_s, "last_seen": self.last_s}
        fields = {name: value for name, value in asdict(self).items() if not name.endswith("_s")}
        steps = [
            {"entity": entity, "start": iso(start_s), "answered": answered, "refused": refused}
            for entity, start_s, answered, refused in self.steps
        ]
        known = {name: iso(time_s) if self.requests else None for name, time_s in times.items()}
        return fields | known | {"step_seconds": self.step_s, "steps": steps, "partial": bool(self.gaps)}


def following(followed: Followed, incidents: IncidentIndex, trail: Trail) -> dict[str, Any]:
    """All that is known of a client, a network or a path, as JSON."""
    found = [one.brief() for one in incidents.following(followed)]
    return {followed.kind: followed.text, "incidents": found} | trail.to_dict()


class Trails:
    """Of many subjects at once, which go by their numbers. Steps grow longer, so that memory is bounded."""

    def __init__(self, subjects: int, entity_field: str) -> None:
        self._entity_field = entity_field
        self.requests = [0] * subjects
        self._times: dict[int, tuple[int, int]] = {}  # The first and the last.
        self._steps = [pl.DataFrame(schema=_COUNTS)]
        self._values = TopValues({"entity": _MOST_ENTITIES} | dict.fromkeys(TITLES, TOP), subjects)
        self._samples: list[dict[tuple[bool, str, str], Sample]] = [{} for _ in range(subjects)]

    def add(self, requests: pl.DataFrame, sample: Callable[[int], Sample]) -> None:
        """Take requests in their order, each with its `#subject` and its `#row`."""
        if requests.is_empty():
            return
        is_refused = (pl.col("#status").cast(pl.Int64, strict=False) >= 400).fill_null(False)
        requests = requests.with_columns(
            pl.col(self._entity_field).alias("#entity"), is_refused.alias("#refused")
        )
        spans = requests.group_by("#subject").agg(pl.len(), first=pl.min("#time"), last=pl.max("#time"))
        for subject, count, *times in spans.iter_rows():
            self.requests[subject] += count
            times += self._times.get(subject, ())
            self._times[subject] = min(times), max(times)
        steps = requests.select(
            "#subject", entity="#entity", start_s="#time", answered=~is_refused, refused="#refused"
        )
        self._steps.append(steps.cast(pl.Schema(_COUNTS)))
        if merge_is_due(list(map(len, self._steps))):
            self._merge()
        self._values.add(requests)
        self._take_samples(requests, sample)

    def of(self, subject: int, gaps: list[str]) -> Trail:
        if len(self._steps) > 1:
            self._merge()
        tops = self._values.of(subject)
        entities = tops.pop("entity").values
        own = self._steps[0].filter(self._steps[0]["#subject"] == subject)
        steps = sorted((Step(*row[1:]) for row in own.iter_rows()), key=lambda one: (one.start_s, one.entity))
        first_s, last_s = self._times.get(subject, (0, 0))
        samples, gaps = list(self._samples[subject].values()), gaps + [CUT] * (subject in self._values.cut)
        return Trail(
            self.requests[subject],
            first_s,
            last_s,
            _step_s(last_s - first_s),
            steps,
            entities,
            tops,
            samples,
            gaps,
        )

    def _merge(self) -> None:
        lengths = {subject: _step_s(last_s - first_s) for subject, (first_s, last_s) in self._times.items()}
        step_s = pl.col("#subject").replace_strict(lengths, return_dtype=pl.Int64)
        steps = pl.concat(self._steps).with_columns(pl.col("start_s") // step_s * step_s)
        self._steps = [steps.group_by("#subject", "entity", "start_s").sum()]

    def _take_samples(self, requests: pl.DataFrame, sample: Callable[[int], Sample]) -> None:
        """Lines for different paths, and failing that for different queries."""
        texts = (pl.col(name).fill_null("").str.head(VALUE_CHARS) for name in ("#path", "#query"))
        place = pl.int_range(pl.len())
        rows = (
            requests.select("#subject", "#row", "#refused", *texts)
            .unique(["#subject", "#refused", "#path", "#query"], keep="first", maintain_order=True)
            .sort(place.over("#subject", "#refused", "#path"), "#refused", "#row")
            .filter(place.over("#subject") < MOST_SAMPLES)
        )
        for subject, row, is_refused, path, query in rows.iter_rows():
            self._samples[subject].setdefault((is_refused, path, query), sample(row))
        self._samples = list(map(_most_varied, self._samples))


def _step_s(length_s: int) -> int:
    return next((one for one in _STEPS_S if length_s < one * _MOST_STEPS), _STEPS_S[-1])


def _most_varied(samples: dict[tuple[bool, str, str], Sample]) -> dict[tuple[bool, str, str], Sample]:
    repeats: Counter[tuple[bool, str]] = Counter()
    ranks = {}
    for key in samples:
        repeats[key[:2]] += 1
        ranks[key] = repeats[key[:2]], key[0]  # Of equals, those that were answered come first.
    return {key: samples[key] for key in sorted(ranks, key=ranks.__getitem__)[:MOST_SAMPLES]}
