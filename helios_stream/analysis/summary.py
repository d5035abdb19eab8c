"""The window summary: what a window's entities share, and what the charts need beyond the records."""

from collections.abc import Iterable, Iterator

import numpy as np
import orjson

from helios_stream.analysis.cells import Floats, Ints
from helios_stream.analysis.method import Ranked
from helios_stream.analysis.published import Ordering, Similar, Summary, SummaryPart, WorkerFacts
from helios_stream.analysis.records import MESSAGE_BYTES, SCHEMA, ClosedWindow, iso, number
from helios_stream.settings import Settings

_ENTITIES_IN_A_ROW = 250
_SIMILAR = 3
# Past this many recommendations for one entity, the rest get no similar combinations.
_EXPLAINED = 50


def summarise(start: int, closed: ClosedWindow | None, settings: Settings, facts: WorkerFacts) -> Summary:
    """`closed` is None for a window whose counts were all lost."""
    records = closed.records if closed else []
    return {
        "schema": SCHEMA,
        "window_start": iso(start),
        "window_end": iso(start + settings.window),
        "part": 0,
        "parts": 1,
        "entity_field": settings.entity,
        "categories": list(settings.categories),
        "metric": settings.metric,
        "entities": len(records),
        "cells": len(closed.cells) if closed else 0,
        "requests": sum(record["requests"] for record in records),
        "alerts": sum(len(record["alerts"]) for record in records),
        "overflow": sum(record["overflow"] for record in records),
        "baseline": [dict(labels) for labels in closed.ranked.baseline] if closed else [],
        **facts,
        "orderings": list(_orderings(closed.ranked, closed.recommended)) if closed else [],
        "similar": list(_similar(closed.ranked, closed.recommended)) if closed else [],
    }


def in_parts(summary: Summary) -> list[SummaryPart]:
    """Cut a summary into parts that each fit a Kafka message. Most windows need one."""
    parts: list[SummaryPart] = [summary | {"orderings": [], "similar": []}]
    size = len(orjson.dumps(parts[0]))

    def part_for(row: Ordering | Similar) -> SummaryPart:
        nonlocal size
        length = len(orjson.dumps(row)) + 1
        if size + length > MESSAGE_BYTES:
            size = 0
            parts.append(
                {
                    "schema": SCHEMA,
                    "window_start": summary["window_start"],
                    "window_end": summary["window_end"],
                    "part": len(parts),
                    "parts": 0,
                    "orderings": [],
                    "similar": [],
                }
            )
        size += length
        return parts[-1]

    for ordering in summary["orderings"]:
        part_for(ordering)["orderings"].append(ordering)
    for similar in summary["similar"]:
        part_for(similar)["similar"].append(similar)
    for part in parts:
        part["parts"] = len(parts)
    return parts


def joined(first: Summary, others: Iterable[SummaryPart]) -> Summary:
    """Add the other parts' lists to the first's."""
    for part in others:
        first["orderings"] += part["orderings"]
        first["similar"] += part["similar"]
    first.pop("part", None)
    first.pop("parts", None)
    return first


def _orderings(ranked: Ranked, recommended: Ints) -> Iterator[Ordering]:
    """All entities in rank order, under each combination that is in the baseline or recommended."""
    cells = ranked.cells
    combination = np.cumsum(cells.combination_starts()) - 1
    shown = np.flatnonzero(ranked.in_baseline | np.isin(combination, combination[recommended]))
    shown = shown[np.lexsort((ranked.rank[shown], combination[shown]))]
    starts = np.flatnonzero(np.diff(combination[shown], prepend=-1))
    entities = [cells.entity_names[code] for code in cells.entity[shown].tolist()]
    values = [number(value) for value in cells.value[shown].tolist()]
    ranks = ranked.rank[shown].tolist()
    sizes = ranked.of[shown[starts]].tolist()
    for labels, start, of in zip(cells.label_rows(shown[starts]), starts.tolist(), sizes, strict=True):
        for first in range(start, start + of, _ENTITIES_IN_A_ROW):
            row = slice(first, min(first + _ENTITIES_IN_A_ROW, start + of))
            yield {"labels": labels, "entities": entities[row], "values": values[row], "ranks": ranks[row]}


def _similar(ranked: Ranked, recommended: Ints) -> Iterator[Similar]:
    """The paper's second assumption: combinations in which an entity has about the same RR are alike.

    Among equals, those that share the most labels come first, and then the largest.
    """
    cells = ranked.cells
    others = np.flatnonzero(~ranked.in_baseline)
    others = others[np.lexsort((-cells.value[others], cells.entity[others]))]
    bounds = np.searchsorted(cells.entity[others], np.arange(len(cells.entity_names) + 1))
    entities, firsts = np.unique(cells.entity[recommended], return_index=True)
    for entity, chosen in zip(entities.tolist(), np.split(recommended, firsts[1:]), strict=False):
        own, chosen = others[bounds[entity] : bounds[entity + 1]], chosen[:_EXPLAINED]
        gap = np.abs(1 / ranked.rank[own] - 1 / ranked.rank[chosen, None])
        shared = np.sum([codes[own] == codes[chosen, None] for codes in cells.labels], axis=0)
        # The nearest is the recommendation itself, which shares every label.
        nearest = [own[_first_few(*keys)[1:]] for keys in zip(gap, -shared, strict=True)]
        for labels, alike in zip(cells.label_rows(chosen), nearest, strict=True):
            columns = (cells.value[alike].tolist(), ranked.rank[alike].tolist(), ranked.of[alike].tolist())
            yield {
                "entity": cells.entity_names[entity],
                "labels": labels,
                "like": [
                    {"labels": other, "value": number(value), "rank": rank, "of": of}
                    for other, value, rank, of in zip(cells.label_rows(alike), *columns, strict=True)
                ],
            }


def _first_few(key: Floats, then: Ints) -> Ints:
    """The start of a stable sort by two keys, without sorting it all."""
    last = min(_SIMILAR, len(key) - 1)
    near = np.flatnonzero(key <= np.partition(key, last)[last])
    return near[np.lexsort((then[near], key[near]))[: last + 1]]
