"""A window's close: its cells become one record for each entity. `scan` and `run` both end here."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import numpy as np
import orjson

from helios_stream.analysis.alerts import History, Patterns, detect, learn
from helios_stream.analysis.cells import OVERFLOW, Cells, Ints, Mask, code_of
from helios_stream.analysis.crawlers import crawler_cells
from helios_stream.analysis.method import DECIMALS, Ranked, rank_window, top_k
from helios_stream.analysis.published import DetectedAlert, PublishedAlert, RankEntry, Record
from helios_stream.analysis.verdicts import Coverage, Verdict
from helios_stream.settings import Settings

SCHEMA = 1
MESSAGE_BYTES = 900_000  # Kafka's default limit is 1 MB.


@dataclass(frozen=True)
class ClosedWindow:
    """It is ranked when that is first asked for, as a report shows the ranks of few windows.

    `unranked` are its records without the paper's method. `recommended` holds positions in `cells`.
    """

    start: int
    end: int
    cells: Cells
    unranked: list[Record]
    _coverage: Coverage
    _settings: Settings

    @cached_property
    def ranked(self) -> Ranked:
        return rank_window(self.cells, self._settings)

    @cached_property
    def recommended(self) -> Ints:
        benign = self._coverage.benign
        return self._top(~benign) if benign[self._without_verdicts].any() else self._without_verdicts

    @cached_property
    def records(self) -> list[Record]:
        cells, ranked, recommended, coverage = self.cells, self.ranked, self.recommended, self._coverage
        hidden = self._without_verdicts[coverage.benign[self._without_verdicts]]
        held_back = np.bincount(cells.entity[hidden], minlength=len(self.unranked)).tolist()
        records: list[Record] = [
            record
            | {
                "mrr": round(mrr, DECIMALS) if mrr > 0 else None,
                "expected_rank": round(1 / mrr, DECIMALS) if mrr > 0 else None,
                "baseline": [],
                "recommendations": [],
                "alerts": list(record["alerts"]),  # Copies, as `_fit` may cut them.
                "threats": list(record["threats"]),
                "held_back": record["held_back"] + held,
            }
            for record, mrr, held in zip(self.unranked, ranked.mrr.tolist(), held_back, strict=True)
        ]
        baseline = np.flatnonzero(ranked.in_baseline)
        for code, entry in zip(cells.entity[baseline].tolist(), _entries(ranked, baseline), strict=True):
            records[code]["baseline"].append(entry)
        for cell, entry in zip(recommended.tolist(), _entries(ranked, recommended), strict=True):
            records[cells.entity[cell]]["recommendations"].append(
                {
                    **entry,
                    "rr": round(1 / entry["rank"], DECIMALS),
                    "distance": float(ranked.distance[cell]),
                    "known_threat": bool(coverage.threat[cell]),
                }
            )
        return [_fit(record) for record in records]

    @cached_property
    def _without_verdicts(self) -> Ints:
        return self._top(True)

    def _top(self, allowed: Mask | bool) -> Ints:
        cells, least = self.cells, self._settings.min_value
        eligible = ~_folded(cells) if least is None else ~_folded(cells) & (cells.value >= least)
        return top_k(self.ranked, self._settings.top_k, eligible & allowed)


def iso(time_s: int) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="seconds")[:-6] + "Z"


def from_iso(text: str) -> int:
    """For the times that `iso` wrote."""
    return int(datetime.fromisoformat(text).timestamp())


def number(value: float) -> int | float:
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def close_window(
    start: int,
    cells: Cells,
    history: History,
    verdicts: Iterable[Verdict],
    settings: Settings,
    incomplete: bool = False,
    patterns: Patterns | None = None,
) -> ClosedWindow:
    """Compare a window with the history, and add it to the history. `patterns` are from `roll_up_each`."""
    requests = np.bincount(cells.entity, cells.requests).astype(np.int64).tolist()
    # The overflow entity is many entities in one, so it would push real ones down the ranks.
    if code_of(cells.entity_names, OVERFLOW) >= 0:
        cells = cells.where(~cells.matching({}, OVERFLOW))
    folded = _folded(cells)
    overflow = np.bincount(cells.entity[folded], cells.requests[folded], len(requests)).tolist()
    coverage = Coverage(cells, verdicts, datetime.fromtimestamp(start, UTC))

    assessments = detect(
        cells,
        history,
        window_start=start,
        window_s=settings.window,
        sensitivity=settings.sensitivity,
        benign=coverage.benign if coverage.benign.any() else None,
        patterns=patterns,
    )
    learn(cells, history, assessments, window_start=start, window_s=settings.window)

    end = start + settings.window
    window_start, window_end = iso(start), iso(end)
    records: list[Record] = []
    for code, entity in enumerate(cells.entity_names):
        assessment = assessments.get(entity)
        alerts = assessment.alerts if assessment else []
        records.append(
            {
                "schema": SCHEMA,
                "window_start": window_start,
                "window_end": window_end,
                "entity": entity,
                "requests": requests[code],
                "mrr": None,
                "expected_rank": None,
                "baseline": [],
                "recommendations": [],
                "alerts": [_published(alert, entity, cells, coverage) for alert in alerts],
                "threats": coverage.threats.get(code, []),
                "learning": bool(assessment and assessment.learning),
                "held_back": assessment.held_back if assessment else 0,
                "overflow": requests[code] if entity == OVERFLOW else int(overflow[code]),
                "incomplete": incomplete,
                "truncated": False,
            }
        )
    return ClosedWindow(start, end, cells, records, coverage, settings)


def _folded(cells: Cells) -> Mask:
    return cells.matching(dict.fromkeys(cells.categories, OVERFLOW))


def _entries(ranked: Ranked, chosen: Ints) -> list[RankEntry]:
    cells = ranked.cells
    columns = (cells.value[chosen].tolist(), ranked.rank[chosen].tolist(), ranked.of[chosen].tolist())
    return [
        {
            "combination": dict(zip(cells.categories, labels, strict=True)),
            "value": number(value),
            "rank": rank,
            "of": of,
        }
        for labels, value, rank, of in zip(cells.label_rows(chosen), *columns, strict=True)
    ]


def _published(alert: DetectedAlert, entity: str, cells: Cells, coverage: Coverage) -> PublishedAlert:
    """An alert is a known threat, or a declared crawler's, if half of its requests are."""
    matched = cells.matching(alert["pattern"], entity)
    own = cells.where(matched)

    def is_half(mask: Mask) -> bool:
        return bool(2 * own.requests[mask].sum() >= own.requests.sum())

    return {
        **alert,
        "known_threat": is_half(coverage.threat[matched]),
        "declared_crawler": is_half(crawler_cells(own)),
    }


def _fit(record: Record) -> Record:
    """Halve the longest list until the record fits a Kafka message."""
    while len(orjson.dumps(record)) > MESSAGE_BYTES:
        lists: list[list[Any]] = [
            record["baseline"],
            record["recommendations"],
            record["threats"],
            record["alerts"],
        ]
        longest = max(lists, key=lambda one: len(orjson.dumps(one)))
        del longest[len(longest) // 2 :]
        record["truncated"] = True
    return record
