"""The types of what a window's close publishes: a record for each entity, and the window's summary.

They are plain dicts when the program runs. schemas/record.json and docs/records.md describe the fields.
"""

from collections.abc import Sequence
from typing import Any, Literal, NotRequired, TypedDict

Labels = dict[str, str]  # A label for each category.


class RankEntry(TypedDict):
    """An entity's rank under one combination, among the `of` entities that have it."""

    combination: Labels
    value: float
    rank: int
    of: int


class Recommendation(RankEntry):
    rr: float
    distance: float
    known_threat: bool


class TimelinePoint(TypedDict):
    window_start: str
    observed: int
    expected: float


class DetectedAlert(TypedDict):
    """An alert before verdicts and crawlers' names are looked at."""

    id: str
    pattern: Labels
    observed: int
    expected: float
    score: float
    status: Literal["new", "ongoing"]
    first_seen: str
    excess_share: float
    normal_share: float
    summary: str
    timeline: list[TimelinePoint]


class PublishedAlert(DetectedAlert):
    known_threat: bool
    declared_crawler: NotRequired[bool]  # Records of release 1.0.0 lack it.


class Threat(TypedDict):
    verdict: str
    pattern: Labels
    requests: int


class Record(TypedDict):
    schema: int
    window_start: str
    window_end: str
    entity: str
    requests: int
    mrr: float | None
    expected_rank: float | None
    baseline: list[RankEntry]
    recommendations: list[Recommendation]
    alerts: list[PublishedAlert]
    threats: list[Threat]
    learning: bool
    held_back: int
    overflow: int
    incomplete: bool
    truncated: bool


class Ordering(TypedDict):
    """Entities in rank order under one combination. A long ordering takes several of these."""

    labels: Sequence[str]
    entities: list[str]
    values: list[float]
    ranks: list[int]


class SimilarCombination(TypedDict):
    labels: Sequence[str]
    value: float
    rank: int
    of: int


class Similar(TypedDict):
    """The combinations in which an entity ranks most like it does in one of its recommendations."""

    entity: str
    labels: Sequence[str]
    like: list[SimilarCombination]


class OffsetSpan(TypedDict):
    partition: int
    first: int
    last: int


class SummarySource(TypedDict):
    """Where a window's requests are in the log, and the settings that they were read with."""

    topic: str
    settings: dict[str, Any]
    offsets: list[OffsetSpan]


class WorkerFacts(TypedDict, total=False):
    """What a running worker knows of a window, and a scan does not."""

    incomplete: bool
    filtered: int
    accounting: dict[str, int]
    source: SummarySource


class SummaryPart(TypedDict):
    """One message of a summary. The first is a whole `Summary`, and any others continue its two lists."""

    schema: int
    window_start: str
    window_end: str
    part: NotRequired[int]  # These two are left out once the parts are joined.
    parts: NotRequired[int]
    orderings: list[Ordering]
    similar: list[Similar]


class Summary(SummaryPart, WorkerFacts):
    entity_field: str
    categories: list[str]
    metric: str
    entities: int
    cells: int
    requests: int
    alerts: int
    overflow: int
    baseline: list[dict[str, Sequence[str]]]  # For each of its rules, the labels of each category.
