"""A window's close: its cells become one record for each entity. `scan` and `run` both end here."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
import orjson

from helios_stream.analysis.alerts import History, detect, learn
from helios_stream.analysis.cells import OVERFLOW, Cells, Ints
from helios_stream.analysis.crawlers import crawler_cells
from helios_stream.analysis.method import DECIMALS, Ranked, rank_window, top_k
from helios_stream.analysis.verdicts import Coverage, Verdict
from helios_stream.settings import Settings

SCHEMA = 1
MESSAGE_BYTES = 900_000  # Kafka's default limit is 1 MB.

Record = dict[str, Any]


@dataclass(frozen=True)
class ClosedWindow:
    """A closed window. `recommended` holds positions in `ranked.cells`."""

    start: int
    end: int
    records: list[Record]
    ranked: Ranked
    recommended: Ints


def iso(time_s: int) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%SZ}"


def number(value: float) -> int | float:
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def close_window(
    start: int,
    cells: Cells,
    history: History,
    verdicts: Iterable[Verdict],
    settings: Settings,
    incomplete: bool = False,
) -> ClosedWindow:
    """Rank a window, compare it with the history, and add it to the history."""
    requests = np.bincount(cells.entity, cells.requests).astype(np.int64).tolist()
    # The overflow entity is many entities in one, so it would push real ones down the ranks.
    cells = cells.where(~cells.matching({}, OVERFLOW))
    folded = cells.matching(dict.fromkeys(cells.categories, OVERFLOW))
    overflow = np.bincount(cells.entity[folded], cells.requests[folded], len(requests)).tolist()

    ranked = rank_window(cells, settings)
    coverage = Coverage(cells, verdicts, datetime.fromtimestamp(start, UTC))
    eligible = ~folded if settings.min_value is None else ~folded & (cells.value >= settings.min_value)
    recommended = top_k(ranked, settings.top_k, eligible)
    held_back = np.bincount(cells.entity[recommended[coverage.benign[recommended]]], minlength=len(requests))
    if held_back.any():
        recommended = top_k(ranked, settings.top_k, eligible & ~coverage.benign)

    assessments = detect(
        cells,
        history,
        window_start=start,
        window_s=settings.window,
        sensitivity=settings.sensitivity,
        benign=coverage.benign if coverage.benign.any() else None,
    )
    learn(cells, history, assessments, window_start=start, window_s=settings.window)

    end = start + settings.window
    head = {"schema": SCHEMA, "window_start": iso(start), "window_end": iso(end)}
    records: list[Record] = []
    for code, (entity, mrr) in enumerate(zip(cells.entity_names, ranked.mrr.tolist(), strict=True)):
        assessment = assessments.get(entity)
        alerts = assessment.alerts if assessment else []
        records.append(
            {
                **head,
                "entity": entity,
                "requests": requests[code],
                "mrr": round(mrr, DECIMALS) if mrr > 0 else None,
                "expected_rank": round(1 / mrr, DECIMALS) if mrr > 0 else None,
                "baseline": [],
                "recommendations": [],
                "alerts": [alert | _marks(alert, entity, cells, coverage) for alert in alerts],
                "threats": coverage.threats.get(code, []),
                "learning": bool(assessment and assessment.learning),
                "held_back": int(held_back[code]) + (assessment.held_back if assessment else 0),
                "overflow": requests[code] if entity == OVERFLOW else int(overflow[code]),
                "incomplete": incomplete,
                "truncated": False,
            }
        )
    baseline = np.flatnonzero(ranked.in_baseline)
    for code, entry in zip(cells.entity[baseline].tolist(), _entries(ranked, baseline), strict=True):
        records[code]["baseline"].append(entry)
    for cell, entry in zip(recommended.tolist(), _entries(ranked, recommended), strict=True):
        entry["rr"] = round(1 / entry["rank"], DECIMALS)
        entry["distance"] = float(ranked.distance[cell])
        entry["known_threat"] = bool(coverage.threat[cell])
        records[cells.entity[cell]]["recommendations"].append(entry)
    return ClosedWindow(start, end, [_fit(record) for record in records], ranked, recommended)


def _entries(ranked: Ranked, chosen: Ints) -> list[dict[str, Any]]:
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


def _marks(alert: dict[str, Any], entity: str, cells: Cells, coverage: Coverage) -> dict[str, bool]:
    """Each holds if it is true of half the alert's requests."""
    matched = cells.matching(alert["pattern"], entity)
    own = cells.where(matched)
    kinds = {"known_threat": coverage.threat[matched], "declared_crawler": crawler_cells(own)}
    return {name: bool(2 * own.requests[mask].sum() >= own.requests.sum()) for name, mask in kinds.items()}


def _fit(record: Record) -> Record:
    """Halve the longest list until the record fits a Kafka message."""
    while len(orjson.dumps(record)) > MESSAGE_BYTES:
        lists = ("baseline", "recommendations", "threats", "alerts")
        longest = record[max(lists, key=lambda name: len(orjson.dumps(record[name])))]
        del longest[len(longest) // 2 :]
        record["truncated"] = True
    return record
