"""The requests of an incident, or of a client or path that is followed, in brief."""

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import polars as pl

from helios_stream.analysis.counting import merge_is_due
from helios_stream.analysis.records import iso
from helios_stream.review.evidence.model import MOST_SAMPLES, TITLES, TOP, VALUE_CHARS, Count, Sample, Top
from helios_stream.review.evidence.selection import Selection
from helios_stream.review.incidents.followed import Followed
from helios_stream.review.incidents.index import IncidentIndex

# Each divides the next, so that steps can be merged. There are so many steps that a chart can merge again.
_STEPS_S = (1, 5, 15, 60, 300, 900, 3600, 21_600, 86_400, 604_800)
_MOST_STEPS = 600
_MOST_VALUES = 20_000  # Of one field. The rarest then go.
_MOST_ENTITIES = 200
_COUNTS = {"entity": pl.String, "start_s": pl.Int64, "answered": pl.Int64, "refused": pl.Int64}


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


class TrailGatherer:
    """Memory is bounded: steps grow longer, and rare values go."""

    def __init__(self, select: Selection, entity_field: str) -> None:
        self._select, self._entity_field = select, entity_field
        self.requests = 0
        self._times: list[int] = []  # The first and the last.
        self._step_s = _STEPS_S[0]
        self._steps = [pl.DataFrame(schema=_COUNTS)]
        self._values: dict[str, Counter[str | None]] = {name: Counter() for name in ("entity", *TITLES)}
        self._is_cut = False
        self._samples: dict[tuple[bool, str, str], Sample] = {}

    def add(self, requests: pl.DataFrame, sample: Callable[[int], Sample]) -> None:
        own = requests.filter(self._select(requests))
        if own.is_empty():
            return
        is_refused = (pl.col("#status").cast(pl.Int64, strict=False) >= 400).fill_null(False)
        own = own.with_columns(pl.col(self._entity_field).alias("#entity"), is_refused.alias("#refused"))
        self.requests += len(own)
        times = [*self._times, *own.select(a=pl.min("#time"), b=pl.max("#time")).row(0)]
        self._times = [min(times), max(times)]
        self._steps.append(
            own.select(
                entity="#entity", start_s="#time", answered=~pl.col("#refused"), refused="#refused"
            ).cast(pl.Schema(_COUNTS))
        )
        if merge_is_due(list(map(len, self._steps))):
            self._merge()
        for name, counts in self._values.items():
            counts.update(dict(own[f"#{name}"].str.head(VALUE_CHARS).value_counts().iter_rows()))
            if len(counts) > _MOST_VALUES:
                self._values[name], self._is_cut = Counter(dict(counts.most_common(_MOST_VALUES // 2))), True
        self._take_samples(own, sample)

    def trail(self, gaps: list[str]) -> Trail:
        self._merge()
        tops = {
            name: _top(counts, _MOST_ENTITIES if name == "entity" else TOP)
            for name, counts in self._values.items()
        }
        entities = tops.pop("entity").values
        steps = [Step(*row) for row in self._steps[0].sort("start_s", "entity").iter_rows()]
        samples = list(self._samples.values())
        cut = [
            "There were too many distinct values to keep them all, so their counts may be low."
        ] * self._is_cut
        first_s, last_s = self._times or (0, 0)
        return Trail(self.requests, first_s, last_s, self._step_s, steps, entities, tops, samples, gaps + cut)

    def _merge(self) -> None:
        length_s = self._times[1] - self._times[0] if self._times else 0
        self._step_s = next((one for one in _STEPS_S if length_s < one * _MOST_STEPS), _STEPS_S[-1])
        start = pl.col("start_s") // self._step_s * self._step_s
        self._steps = [pl.concat(self._steps).with_columns(start).group_by("entity", "start_s").sum()]

    def _take_samples(self, own: pl.DataFrame, sample: Callable[[int], Sample]) -> None:
        """Lines for different paths, and failing that for different queries."""
        texts = (pl.col(name).fill_null("").str.head(VALUE_CHARS) for name in ("#path", "#query"))
        rows = own.select("#line", "#refused", *texts).unique(
            ["#refused", "#path", "#query"], keep="first", maintain_order=True
        )
        rows = rows.with_columns(repeat=pl.int_range(pl.len()).over("#refused", "#path"))
        for line, is_refused, path, query, _ in (
            rows.sort("repeat", "#refused", "#line").head(MOST_SAMPLES).iter_rows()
        ):
            self._samples.setdefault((is_refused, path, query), sample(line))
        repeats: Counter[tuple[bool, str]] = Counter()
        ranks = {}
        for key in self._samples:
            repeats[key[:2]] += 1
            ranks[key] = repeats[key[:2]], key[0]  # Of equals, those that were answered come first.
        self._samples = {
            key: self._samples[key] for key in sorted(ranks, key=ranks.__getitem__)[:MOST_SAMPLES]
        }


def _top(counts: Counter[str | None], most: int) -> Top:
    ordered = sorted(counts.items(), key=lambda item: (-item[1], item[0] is None, item[0] or ""))
    return Top(len(counts), [Count(*one) for one in ordered[:most]])
