"""Picks the evidence for findings, and the traffic for their rules, out of a log that is read again."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import polars as pl

from helios_stream.analysis import counting
from helios_stream.logs.lines import Lines
from helios_stream.logs.reader import Batch, Reader
from helios_stream.review.evidence.model import TITLES, Count, Evidence, Sample, Top
from helios_stream.review.evidence.rule_traffic import WAF_FIELDS, RuleTraffic
from helios_stream.review.finding import Finding
from helios_stream.rules import Rule, draft_rule
from helios_stream.settings import Settings

EARLIER_WINDOWS = 3

_TOP, _SAMPLES = 8, 5
_VALUE_CHARS, _LINE_CHARS = 500, 2000
_MOST_VALUES = 1_000_000
_MOST_TRAFFIC_ROWS, _MOST_ROWS_FOR_A_RULE = 3_000_000, 400_000
_COUNTS = {"#finding": pl.UInt32, "field": pl.String, "value": pl.String, "requests": pl.Int64}


class Collector:
    """Give it each batch that `reader` makes, then ask for evidence and rules. No I/O; for one thread.

    Rules can be drafted for the findings in `with_rules`. Memory is bounded, and what that costs is a gap.
    """

    def __init__(
        self, settings: Settings, findings: Sequence[Finding], with_rules: Collection[Finding]
    ) -> None:
        self.settings = settings
        self.reader = Reader(settings, counting.fields(settings), list(dict.fromkeys([*WAF_FIELDS, *TITLES])))
        self._numbers = {finding: number for number, finding in enumerate(dict.fromkeys(findings))}
        self._entities = pl.Series(list({finding.entity for finding in findings}), dtype=pl.String).implode()
        self._keys = self._keys_by_shape()
        most_rows = min(_MOST_ROWS_FOR_A_RULE, _MOST_TRAFFIC_ROWS // max(len(with_rules), 1))
        self._traffic = {
            one: RuleTraffic(one, self._earlier(one), settings.entity, most_rows) for one in with_rules
        }
        self._counts = [pl.DataFrame(schema=_COUNTS)]
        self._matched: Counter[int] = Counter()
        self._read: Counter[tuple[str, int]] = Counter()
        self._samples: dict[int, list[Sample]] = defaultdict(list)
        self._truncated: set[int] = set()
        self._gaps: dict[int | None, str] = {}

    @property
    def own_windows(self) -> list[int]:
        return sorted({finding.start for finding in self._numbers}, reverse=True)

    @property
    def earlier_windows(self) -> list[int]:
        """The other windows that backtests need, the nearest first."""
        wanted = {start for finding in self._traffic for start in self._earlier(finding)}
        return sorted(wanted - set(self.own_windows), reverse=True)

    def add(self, batch: Batch, lines: Lines, source: Callable[[int], str], only: int | None = None) -> None:
        """`source` says where a line is from. With `only`, other windows' requests are passed over."""
        entity, window = self.settings.entity, pl.col("#window")
        requests = batch.requests.with_columns(
            counting.window_of(pl.col("#time"), self.settings).alias("#window")
        )
        starts = [*self.own_windows, *self.earlier_windows] if only is None else [only]
        requests = requests.filter(window.is_in(starts) & pl.col(entity).is_in(self._entities))
        if requests.is_empty():
            return
        counts = requests.group_by(entity, window).len("#count").iter_rows()
        present = {(name, start): count for name, start, count in counts}
        self._read.update(present)
        for keys in self._keys:
            self._count(requests.join(keys, on=keys.columns[1:]), lines, source)
        for finding, traffic in self._traffic.items():
            if any((finding.entity, start) in present for start in traffic.windows):
                traffic.add(requests)

    def note_gap(self, start: int | None, reason: str) -> None:
        """Note that a window, or with None any window, was not read in full."""
        self._gaps.setdefault(start, reason)

    def evidence(self, finding: Finding) -> Evidence:
        number = self._numbers[finding]
        if len(self._counts) > 1:
            self._merge()
        own = self._counts[0].filter(pl.col("#finding") == number)
        own = own.sort("requests", "value", descending=[True, False], nulls_last=True)
        top = {}
        for field in TITLES:
            values = own.filter(field=field).select("value", "requests")
            top[field] = Top(len(values), [Count(*row) for row in values.head(_TOP).iter_rows()])
        gaps = self._own_gaps(finding)
        if number in self._truncated:
            gaps.append("There were too many distinct values to keep them all, so their counts may be low.")
        read = self._read[finding.entity, finding.start]
        return Evidence(finding, self._matched[number], read, top, self._samples[number], gaps)

    def rule(self, finding: Finding, target: str, block: bool) -> Rule:
        """Raises HeliosError when no rule can be made. The first notes say what the backtest lacks."""
        traffic = self._traffic[finding]
        rule = draft_rule(
            target,
            entity_field=self.settings.entity,
            entity=finding.entity,
            pattern=finding.pattern,
            requests=traffic.requests(),
            block=block,
        )
        gaps = self._own_gaps(finding)
        gaps += [f"Earlier windows: {self._gaps[at]}" for at in self._earlier(finding) if at in self._gaps]
        gaps += ["There were too many distinct requests to keep them all."] * traffic.is_cut
        notes = [f"The backtest is partial. {' '.join(dict.fromkeys(gaps))}"] if gaps else []
        return replace(rule, notes=notes + rule.notes)

    def _own_gaps(self, finding: Finding) -> list[str]:
        gaps = [self._gaps[start] for start in (None, finding.start) if start in self._gaps]
        read, counted = self._read[finding.entity, finding.start], finding.entity_requests or 0
        if read < counted:
            cause = (
                "" if gaps else " The log has changed, or the input settings are not those of the analysis."
            )
            gaps.append(f"{read:,} of the entity's {counted:,} requests in this window were read.{cause}")
        return gaps

    def _earlier(self, finding: Finding) -> list[int]:
        """The windows before the alert began, since those in between hold the same anomaly."""
        return [finding.since - back * self.settings.window for back in range(1, EARLIER_WINDOWS + 1)]

    def _keys_by_shape(self) -> list[pl.DataFrame]:
        """One table for the findings that name the same categories, so that a join finds them all."""
        shapes = defaultdict(list)
        for finding, number in self._numbers.items():
            pattern = finding.pattern
            shapes[tuple(pattern)].append((number, finding.start, finding.entity, *pattern.values()))
        numbers = {"#finding": pl.UInt32, "#window": pl.Int64}
        return [
            pl.DataFrame(
                rows, numbers | dict.fromkeys([self.settings.entity, *shape], pl.String), orient="row"
            )
            for shape, rows in shapes.items()
        ]

    def _count(self, matched: pl.DataFrame, lines: Lines, source: Callable[[int], str]) -> None:
        firsts = pl.col("#line").sort().head(_SAMPLES)
        for number, count, first in matched.group_by("#finding").agg(pl.len(), firsts).iter_rows():
            self._matched[number] += count
            samples = self._samples[number]
            samples += [
                Sample(source(line), lines.text[line][:_LINE_CHARS])
                for line in first[: _SAMPLES - len(samples)]
            ]
        for field in TITLES if len(matched) else ():
            value = pl.col(f"#{field}").str.head(_VALUE_CHARS)
            counts = matched.group_by("#finding", value=value).agg(requests=pl.len().cast(pl.Int64))
            self._counts.append(counts.with_columns(field=pl.lit(field)).select(list(_COUNTS)))
        if counting.merge_is_due(list(map(len, self._counts))):
            self._merge()

    def _merge(self) -> None:
        merged = pl.concat(self._counts).group_by("#finding", "field", "value").sum()
        if len(merged) > _MOST_VALUES:
            share = _MOST_VALUES // (2 * len(TITLES) * len(self._numbers))
            kept = pl.col("requests").rank("ordinal", descending=True).over("#finding", "field") <= share
            self._truncated.update(merged.filter(~kept)["#finding"].unique())
            merged = merged.filter(kept)
        self._counts = [merged]
