"""Why a record says what it says: its ranks as charts, and each recommendation in one sentence."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from helios_stream.analysis.published import Record, Summary
from helios_stream.analysis.wording import is_fall
from helios_stream.review.archive.base import finding_in
from helios_stream.review.finding import Finding
from helios_stream.review.pages.charts import RankChart, rank_chart
from helios_stream.review.pages.wording import amount, ordinal

_LEAST_PLACES = 12
_LEADERS = 3

Entry = Mapping[str, Any]  # One of a record's baseline or recommendations.


@dataclass(frozen=True)
class Ranking:
    """An entity under one combination. `leaders` are the first few as (rank, entity, value)."""

    finding: Finding
    entry: Entry
    chart: RankChart
    leaders: list[tuple[int, str, float]]
    sentence: str
    similar: list[Entry]


@dataclass(frozen=True)
class Explanation:
    record: Record
    baseline: list[Ranking]
    recommendations: list[Ranking]


class Explainer:
    """For the records of one window."""

    def __init__(self, summary: Summary) -> None:
        self._categories, self._entities = summary["categories"], summary["entities"]
        self._summed = summary["metric"].partition(":")[2]
        self._orderings: dict[tuple[str, ...], list[Entry]] = defaultdict(list)
        for row in summary["orderings"]:
            self._orderings[tuple(row["labels"])].append(row)
        self._similar = {(row["entity"], *row["labels"]): row["like"] for row in summary["similar"]}

    def explain(self, record: Record) -> Explanation:
        sizes = [entry["of"] for entry in record["baseline"] + record["recommendations"]]
        places = max([*sizes, _LEAST_PLACES, min(math.ceil(record["expected_rank"] or 0), self._entities)])
        baseline = sorted(record["baseline"], key=lambda entry: -entry["value"])
        return Explanation(
            record,
            [self._ranking(record, entry, places) for entry in baseline],
            [self._ranking(record, entry, places) for entry in record["recommendations"]],
        )

    def _ranking(self, record: Record, entry: Entry, places: int) -> Ranking:
        labels = tuple(entry["combination"].values())
        rows = self._orderings.get(labels, [])
        values = [value for row in rows for value in row["values"]]
        leaders = [
            one for row in rows[:1] for one in zip(row["ranks"], row["entities"], row["values"], strict=True)
        ]
        similar: list[Entry] = [
            like | {"combination": dict(zip(self._categories, like["labels"], strict=True))}
            for like in self._similar.get((record["entity"], *labels), [])
        ]
        chart = rank_chart(values, entry["rank"], entry["value"], record["expected_rank"], places)
        finding = finding_in(record, entry["combination"])
        return Ranking(finding, entry, chart, leaders[:_LEADERS], self._sentence(record, entry), similar)

    def _sentence(self, record: Record, entry: Entry) -> str:
        name, value, expected = record["entity"], entry["value"], record["expected_rank"]
        size = f"{amount(value)} {self._summed or ('request' if value == 1 else 'requests')}"
        if self._entities == 1:
            return f"{name} has {size} here, and there is no other entity to rank it against."
        if entry["of"] == 1:
            stands = f"{name} is the only one with this combination, at {size}"
        else:
            stands = f"{name} ranks {ordinal(entry['rank'])} of {entry['of']:,} here, with {size}"
        if expected is None:
            return f"{stands}, and it has none of the baseline's traffic."
        if round(expected) == entry["rank"]:
            return f"{stands}, which is about where it ranks in the baseline."
        fall = " That is a fall in rank: it has less of this traffic than its size suggests." * is_fall(
            entry["rank"], expected
        )
        return f"{stands}, though in the baseline it ranks about {ordinal(round(expected))}.{fall}"
