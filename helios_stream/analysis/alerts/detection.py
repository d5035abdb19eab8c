"""How an alert is found, in five steps. The first four treat all entities at once, in one table.

1. Count. Cells are rolled up into patterns of up to three labels, of all labels, and of all but one.
2. Expect. A pattern should keep its usual share of the entity, or its usual count, as a monitor does at
   night. A label that rises at many entities at once is allowed for, if it has their usual mix under it.
3. Test each pattern's share against the entity, and against each parent: the pattern with one label left
   open. Parents show a flood in a common combination, where pages rise and their assets do not. The measure
   is the squared Hellinger distance, which copes with long visits where a Poisson test does not.
4. Calibrate. A test's limit is several times what it reaches at this entity in its noisiest windows.
5. Name the pattern that best explains the excess, take that away, and test the rest again.

A special case stays only if it pays. Turn it off, and compare `make detection` with hourly and five-minute
windows, and real logs. Special cases cover for each other, so also try together those that you drop.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from helios_stream.analysis.alerts import episodes, scores
from helios_stream.analysis.alerts.describe import describe
from helios_stream.analysis.alerts.entity_history import EntityHistory, Update, layout_of
from helios_stream.analysis.alerts.expectation import Comparison, compare
from helios_stream.analysis.alerts.history import History
from helios_stream.analysis.alerts.keys import KEY_MASK, spans
from helios_stream.analysis.alerts.patterns import Patterns, roll_up, shapes_for
from helios_stream.analysis.alerts.search import EntityCells, Search, Window
from helios_stream.analysis.cells import OVERFLOW, Cells, Floats, Mask
from helios_stream.analysis.published import DetectedAlert
from helios_stream.errors import SettingsError


@dataclass(slots=True)
class Assessment:
    """One entity in one window. `held_back` counts the alerts that lie in benign cells."""

    learning: bool
    alerts: list[DetectedAlert] = field(default_factory=list)
    held_back: int = 0
    update: Update | None = field(default=None, compare=False, repr=False)


def detect(
    cells: Cells,
    history: History,
    *,
    window_start: int,
    window_s: int,
    sensitivity: float = 1.0,
    benign: Mask | None = None,
    patterns: Patterns | None = None,
) -> dict[str, Assessment]:
    """Assess each entity that has cells. The history is only read.

    A `sensitivity` of 2 halves both the score and the excess that an alert needs. An alert whose excess
    lies in the cells that `benign` marks is counted as held back. `patterns` are from `roll_up_each`.
    """
    if not sensitivity > 0:
        raise SettingsError("The sensitivity must be above 0.")
    total = np.bincount(cells.entity, cells.requests, len(cells.entity_names)).astype(np.float64)
    assessments = {cells.entity_names[code]: Assessment(learning=True) for code in np.flatnonzero(total)}
    entities = len(total)
    cells, benign, total = _tracked(cells, benign, total, history)
    if not cells.entity_names:
        return assessments
    window = Window(window_start, window_s, sensitivity, shapes_for(len(cells.categories)))
    pasts = _pasts(cells, history, window)
    has_learned = np.array([not past.is_learning(window_start, window_s) for past in pasts])

    # 1. Count patterns.
    if patterns is None or len(total) < entities:
        patterns = roll_up(cells, total, window.shapes)

    # 2. Expect. A table for each scale: 0 is the window, and 1, if that is short, the recent ones together.
    tables = compare(patterns, total, pasts, window_start, window_s)

    # 3. Test each pattern's share against its entity and its parents.
    rises = [scores.rises(table) for table in tables]

    # 4. Calibrate: hold each rise against a limit that comes from the entity's own past.
    over_limit: set[int] = set()
    for scale, (table, rise) in enumerate(zip(tables, rises, strict=True)):
        over_limit |= scores.entities_over_limit(
            table, rise, pasts, has_learned, scale, window.shapes, sensitivity
        )

    # 5. Name the excess, where an entity is over a limit or already has an alert. The search excuses
    #    ordinary traffic that has grown, and what the entity has seen before.
    updates = _updates(tables, rises, total, has_learned, window)
    for code, rows in enumerate(spans(patterns.entity, len(total))):
        entity, past, update = cells.entity_names[code], pasts[code], updates[code]
        assessments[entity] = assessment = Assessment(learning=not has_learned[code], update=update)
        is_alerting = bool(episodes.running(past.episodes, window_start, window_s))
        if len(update.key) and (is_alerting or code in over_limit):
            own_cells = EntityCells(cells, code, benign, window.shapes)
            search = Search(
                [table.of_entities(rows, code) for table in tables], own_cells, past, window, update
            )
            assessment.alerts = [
                describe(entity, own_cells.pattern(patterns.labels[rows][excess.row]), excess, past, window)
                for excess in search.run()
            ]
            assessment.held_back = search.held_back
    return assessments


def _tracked(
    cells: Cells, benign: Mask | None, total: Floats, history: History
) -> tuple[Cells, Mask, Floats]:
    """Keep the entities that have a history, and as many of the largest others as could get one.

    Gives their cells, which of those are benign, and each entity's requests. The overflow entity is a
    changing mix of entities, so it never learns and never alerts.
    """
    names = cells.entity_names
    present = [code for code in np.argsort(-total, kind="stable").tolist() if total[code]]
    known = [code for code in present if names[code] in history]
    new = [code for code in present if names[code] not in history and names[code] != OVERFLOW]
    codes = sorted(known + new[: history.max_entities])

    benign = np.zeros(len(cells), dtype=bool) if benign is None else benign
    if len(codes) == len(names):
        return cells, benign, total
    position = np.full(len(names), -1)
    position[codes] = np.arange(len(codes))
    cells = replace(cells, entity_names=[names[code] for code in codes], entity=position[cells.entity])
    kept = cells.entity >= 0
    return cells.where(kept), benign[kept], total[codes]


def _pasts(cells: Cells, history: History, window: Window) -> list[EntityHistory]:
    layout = layout_of(cells.categories, window.length_s)
    blank = EntityHistory(layout, window.start_s, window.start_s)
    return [history.recall(entity, layout, window.start_s) or blank for entity in cells.entity_names]


def _updates(
    tables: list[Comparison], rises: list[Floats], total: Floats, has_learned: Mask, window: Window
) -> list[Update]:
    """Give each entity's window as it is to be learned. A search then takes the excess out."""
    table, recent = tables[0], tables[-1]
    keys, ramping = table.key & KEY_MASK, table.ramping()
    highest = [scores.highest(table, rise, ramping, window.shapes, len(total)) for rise in rises]
    ramping = ramping & has_learned[table.entity]
    return [
        Update(
            key=keys[rows],
            ramping=ramping[rows],
            observed=table.observed[rows],
            total=requests,
            normal=table.observed[rows],
            normal_total=requests,
            recent=recent.observed[rows],
            recent_total=float(recent.total[rows.start]) if rows.start < rows.stop else requests,
            rises=[each[code] for each in highest],
        )
        for code, (rows, requests) in enumerate(
            zip(spans(table.entity, len(total)), total.tolist(), strict=True)
        )
    ]
