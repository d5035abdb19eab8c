"""Picks evidence, trails and the traffic for rules out of a log that is read again."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import polars as pl

from helios_stream.analysis import counting
from helios_stream.errors import HeliosError
from helios_stream.logs.advice import shown
from helios_stream.logs.lines import Lines
from helios_stream.logs.reader import Batch, Reader
from helios_stream.review.evidence.finding_evidence import FindingEvidence
from helios_stream.review.evidence.model import LINE_CHARS, TITLES, Evidence, Sample
from helios_stream.review.evidence.rule_traffic import WAF_FIELDS, RuleTraffic
from helios_stream.review.evidence.selection import Selection, Subject, selection
from helios_stream.review.evidence.trail import Trail, TrailGatherer
from helios_stream.review.finding import Finding
from helios_stream.review.incidents.followed import Followed
from helios_stream.review.incidents.index import IncidentIndex, Listed
from helios_stream.rules import Marks, Options, Rule, draft_remedy, draft_rule
from helios_stream.settings import Settings

# A row takes about 200 bytes. The rules of a report share the larger number.
_MOST_ROWS, _MOST_ROWS_FOR_ALL = 1_000_000, 4_000_000


class Collector:
    """Give it each batch that `reader` makes, then ask for what it was made for. No I/O; for one thread.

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
        whole = dict.fromkeys([*TITLES, "method", "query", *(WAF_FIELDS if rules else ())])
        self.reader = Reader(
            settings, counting.fields(settings) if has_patterns else [settings.entity], [*whole]
        )
        self.windows = sorted({finding.start for finding in evidence}, reverse=True)
        self._evidence = FindingEvidence(settings, evidence)
        selections = {one: selection(one, settings) for one in self.subjects}
        self._trails = {one: TrailGatherer(selections[one], settings.entity) for one in trails}
        by_entity: dict[str, dict[Subject, Selection]] = defaultdict(dict)
        for one in rules:
            by_entity[one.entity][one] = selections[one]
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
            isinstance(one, Followed) or 2 * trail.requests < one.requests
            for one, trail in self._trails.items()
        )

    def add(self, batch: Batch, lines: Lines, source: Callable[[int], str], only: int | None = None) -> None:
        """`source` says where a line is from. With `only`, other windows' requests are no evidence."""
        # Many requests may be from one line, so here they go by their own numbers.
        requests = batch.requests.with_columns(pl.int_range(pl.len()).alias("#line"))
        entity = self.settings.entity

        def sample(number: int) -> Sample:
            line = batch.requests["#line"][number]
            text = lines.text[line] if batch.texts is None else batch.texts[number]
            return Sample(source(line), text[:LINE_CHARS])

        if self.windows:
            self._evidence.add(requests, sample, self.windows if only is None else [only])
        if not (self.subjects and len(requests)):
            return
        by_entity = requests.partition_by(entity, as_dict=True)
        first_s, last_s = requests.select(a=pl.min("#time"), b=pl.max("#time")).row(0)
        for one, trail in self._trails.items():
            if isinstance(one, Followed):
                trail.add(requests, sample)
            elif (one.entity,) in by_entity and one.first_s <= last_s and first_s <= one.last_s:
                trail.add(by_entity[one.entity,], sample)
        for name, traffic in self._traffic.items():
            if (name,) in by_entity:
                traffic.add(by_entity[name,])

    def note_gap(self, start: int | None, reason: str) -> None:
        """Note that a window, or with None any time, was not read in full."""
        self._gaps.setdefault(start, reason)

    def evidence(self, finding: Finding) -> Evidence:
        return self._evidence.of(finding, self._gaps_at(finding.start))

    def trail(self, subject: Listed | Followed) -> Trail:
        gatherer, gaps = self._trails[subject], self._gaps_at(None)
        if isinstance(subject, Listed) and 2 * gatherer.requests < subject.requests:
            cause = "" if gaps else " The log no longer holds them, or was read with other settings."
            gaps.append(
                f"{gatherer.requests:,} of the incident's {subject.requests:,} requests were found.{cause}"
            )
        return gatherer.trail(gaps)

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
        traffic, entity_field, window_s = (
            self._traffic[subject.entity],
            self.settings.entity,
            self.settings.window,
        )
        if traffic.is_empty:
            raise HeliosError(
                f"No request of '{shown(subject.entity, 80)}' was read, so there is nothing to build a rule "
                "from. Check the name, and that the log still holds its requests."
            )
        requests, marked = traffic.requests, traffic.marked(subject)
        if isinstance(subject, Listed):
            return draft_remedy(options, entity_field, subject.whole(), requests, marked)
        times = requests.times
        in_alert = marked & (subject.since <= times) & (times < subject.last + window_s)
        marks = Marks(
            marked, in_alert, marked & (subject.start <= times) & (times < subject.start + window_s)
        )
        return draft_rule(options, entity_field, subject.entity, subject.pattern, requests, marks)

    def _gaps_at(self, start: int | None) -> list[str]:
        return [self._gaps[at] for at in dict.fromkeys([None, start]) if at in self._gaps]
