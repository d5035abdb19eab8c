"""Picks evidence, trails and the traffic for rules out of a log."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from helios_stream.analysis import counting
from helios_stream.errors import HeliosError
from helios_stream.logs.advice import shown
from helios_stream.logs.formats.parsed import split
from helios_stream.logs.reader import Reader
from helios_stream.review.evidence.fields import FIELDS_FOR_EVIDENCE
from helios_stream.review.evidence.finding_evidence import FindingEvidence
from helios_stream.review.evidence.model import LINE_CHARS, Evidence, Sample
from helios_stream.review.evidence.rule_traffic import RuleTraffic
from helios_stream.review.evidence.selection import Selection, Subject
from helios_stream.review.evidence.trail import Trail, Trails
from helios_stream.review.finding import Finding
from helios_stream.review.incidents.followed import Followed
from helios_stream.review.incidents.index import IncidentIndex, Listed
from helios_stream.rules import Marks, Options, Rule, draft_remedy, draft_rule
from helios_stream.rules.memory import remembered
from helios_stream.settings import Settings

# A row takes about 150 bytes in a draft. The rules of a report share the larger number.
_MOST_ROWS, _MOST_ROWS_FOR_ALL = 1_000_000, 4_000_000


class Collector:
    """Give it requests as `reader` makes them, then ask for what it was made for. No I/O; for one thread.

    `known` tells attackers from normal requests. Memory is bounded, and what that costs is a gap.
    """

    def __init__(
        self,
        settings: Settings,
        evidence: Sequence[Finding] = (),
        trails: Sequence[Listed | Followed] = (),
        rules: Sequence[Finding | Listed] = (),
        known: IncidentIndex | None = None,
    ) -> None:
        self.settings, self.subjects = settings, list(dict.fromkeys([*trails, *rules]))
        has_patterns = any(isinstance(one, Finding) for one in [*evidence, *rules])
        whole = [name for name in FIELDS_FOR_EVIDENCE if rules or name not in ("host", "country")]
        self.reader = Reader(
            settings, counting.fields(settings) if has_patterns else [settings.entity], whole
        )
        self.windows = sorted({finding.start for finding in evidence}, reverse=True)
        self._evidence = FindingEvidence(settings, evidence)
        # Those with a trail have the first numbers.
        selected = [one for one in self.subjects if not isinstance(one, Finding)]
        self._numbers = {one: number for number, one in enumerate(selected)}
        self._selection, self._followed = Selection(selected, settings), list(dict.fromkeys(trails))
        self._trails = Trails(len(self._followed), settings.entity)
        by_entity: dict[str, dict[Subject, pl.Expr]] = defaultdict(dict)
        for one in rules:
            by_entity[one.entity][one] = self._mark(one)
        most_rows = min(_MOST_ROWS, _MOST_ROWS_FOR_ALL // max(len(by_entity), 1))
        self._traffic = {
            entity: RuleTraffic(own, known.on(entity) if known else (), most_rows)
            for entity, own in by_entity.items()
        }
        self._gaps: dict[int | None, str] = {}

    @property
    def wants_more(self) -> bool:
        """Whether to read on, beyond the time of its incidents. Those of a late shipper lie elsewhere."""
        return bool(self._traffic) or any(
            isinstance(one, Followed) or 2 * found < one.requests
            for one, found in zip(self._followed, self._trails.requests, strict=True)
        )

    def add(self, requests: pl.DataFrame, source: Callable[[int], str], only: int | None = None) -> None:
        """Requests have their `#text`, and `source` says where a row is from.

        With `only`, other windows' requests are no evidence.
        """
        texts, requests = requests["#text"], requests.drop("#text").with_row_index("#row")

        def sample(row: int) -> Sample:
            return Sample(source(row), texts[row][:LINE_CHARS])

        if self.windows:
            self._evidence.add(requests, sample, self.windows if only is None else [only])
        if not (self.subjects and len(requests)):
            return
        members = self._selection.members(requests)
        trailed = members.filter(pl.col("#subject") < len(self._followed)).sort("#row")
        self._trails.add(requests[trailed["#row"]].with_columns(trailed["#subject"]), sample)
        rows = {
            number: own["#row"] for (number,), own in members.partition_by("#subject", as_dict=True).items()
        }
        entities = {*requests[self.settings.entity].unique()}
        for name, traffic in self._traffic.items():
            if name in entities:
                own = (self._numbers[one] for one in traffic.subjects if isinstance(one, Listed))
                marked = requests.with_columns(
                    _marked(rows.get(at), len(requests)).alias(f"#{at}") for at in own
                )
                traffic.add(split(marked, marked[self.settings.entity] == name)[0])

    def note_gap(self, start: int | None, reason: str) -> None:
        """Note that a window, or with None any time, was not read in full."""
        self._gaps.setdefault(start, reason)

    def evidence(self, finding: Finding) -> Evidence:
        return self._evidence.of(finding, self._gaps_at(finding.start))

    def trail(self, subject: Listed | Followed) -> Trail:
        number, gaps = self._numbers[subject], self._gaps_at(None)
        if isinstance(subject, Listed) and 2 * (found := self._trails.requests[number]) < subject.requests:
            cause = "" if gaps else " The log no longer holds them, or was read with other settings."
            gaps.append(f"{found:,} of the incident's {subject.requests:,} requests were found.{cause}")
        return self._trails.of(number, gaps)

    def rule(self, subject: Finding | Listed, options: Options) -> Rule:
        """Raises HeliosError for no rule. That, or the first note, says what the backtest lacks."""
        gaps = self._gaps_at(None) + self._traffic[subject.entity].gaps()
        partial = [f"The backtest is partial. {' '.join(gaps)}"] * bool(gaps)
        try:
            rule = self._draft(subject, options)
        except HeliosError as refusal:
            refusal.args = (" ".join([str(refusal), *partial]),)
            raise
        return replace(rule, notes=partial + rule.notes)

    def _draft(self, subject: Finding | Listed, options: Options) -> Rule:
        traffic, entity_field = self._traffic[subject.entity], self.settings.entity
        if traffic.is_empty:
            raise HeliosError(
                f"No request of '{shown(subject.entity, 80)}' was read, so there is nothing to build a rule "
                "from. Check the name, and that the log still holds its requests."
            )
        if isinstance(subject, Listed):
            return draft_remedy(
                options, entity_field, subject.whole(), traffic.requests, traffic.marked(subject)
            )
        marks = self._marks(subject)
        return draft_rule(options, entity_field, subject.entity, subject.pattern, traffic.requests, marks)

    @remembered(1)
    def _marks(self, finding: Finding) -> Marks:
        traffic, window_s = self._traffic[finding.entity], self.settings.window
        times, marked = traffic.requests.times, traffic.marked(finding)
        in_alert = marked & (finding.since <= times) & (times < finding.last + window_s)
        return Marks(marked, in_alert, marked & (finding.start <= times) & (times < finding.start + window_s))

    def _mark(self, subject: Finding | Listed) -> pl.Expr:
        """For a finding, that is its pattern at any time."""
        if isinstance(subject, Listed):
            return pl.col(f"#{self._numbers[subject]}")
        labels = [(self.settings.entity, subject.entity), *subject.labels]
        return pl.all_horizontal(pl.col(name) == label for name, label in labels)

    def _gaps_at(self, start: int | None) -> list[str]:
        return [self._gaps[at] for at in dict.fromkeys([None, start]) if at in self._gaps]


def _marked(rows: pl.Series | None, length: int) -> pl.Series:
    marks = np.zeros(length, dtype=bool)
    marks[[] if rows is None else rows.to_numpy()] = True
    return pl.Series(marks)
