"""The console's views in one file that needs no server. What does not fit its budget is left out, visibly."""

import base64
import hashlib
from collections.abc import Callable, Iterable, Sequence
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

from markupsafe import Markup

from helios_stream.analysis.records import Record
from helios_stream.analysis.verdicts import Verdict
from helios_stream.errors import HeliosError
from helios_stream.review.archive.base import Archive, finding_in
from helios_stream.review.archive.index import Alert, Window
from helios_stream.review.evidence.collector import Collector
from helios_stream.review.finding import Finding, read_time
from helios_stream.review.pages import views
from helios_stream.review.pages.commands import Commands
from helios_stream.review.pages.explanation import Explainer
from helios_stream.review.pages.rendering import nouns, render, static
from helios_stream.review.verdicts import newest_first
from helios_stream.rules import TARGETS, Rule
from helios_stream.settings import Settings

_LISTED_ALERTS, _DETAILED_ALERTS = 200, 40
_WINDOWS, _ROWS, _OVERVIEW_ROWS = 48, 1500, 1000
_RECORDS, _RECOMMENDATIONS, _BASELINE_CHARTS = 160, 10, 32
_EVIDENCE = 200
_RECORD_BYTES, _ALERT_BYTES, _WINDOW_BYTES = 5_000_000, 2_000_000, 2_000_000


class Anchors:
    """Links within the file. An anchor depends on its subject alone, so it survives a new scan."""

    def __init__(self, alerts: Iterable[Alert]) -> None:
        self.included: set[str] = set()
        self._episodes = {(one.id, one.since): anchor(one.start, one.entity, one.pattern) for one in alerts}

    def window(self, start: int) -> str | None:
        return self._link(anchor(start))

    def entity(self, entity: str, start: int) -> str | None:
        return self._link(anchor(start, entity))

    def finding(self, finding: Finding | Alert) -> str | None:
        """An alert has one page, that of its latest window."""
        own = self._episodes.get((finding.id, finding.since), "") if isinstance(finding, Alert) else ""
        return self._link(own) or self.entity(finding.entity, finding.start)

    def _link(self, name: str) -> str | None:
        return f"#{name}" if name in self.included else None


def anchor(start: int, entity: str = "", pattern: dict[str, str] | None = None) -> str:
    subject = ascii([start, entity, sorted((pattern or {}).items())])
    return "v" + hashlib.sha256(subject.encode()).hexdigest()[:10]


class Report:
    """Making one chooses what it will hold. Then fill `collector` from the log, and `write`."""

    def __init__(
        self, archive: Archive, settings: Settings, commands: Commands, verdicts: Sequence[Verdict]
    ) -> None:
        self._archive = archive
        self._episodes = archive.episodes()
        strongest = sorted(self._episodes, key=lambda episode: -episode.score)[:_DETAILED_ALERTS]
        self._alerts = [episode.latest for episode in strongest]
        self._links = Anchors(self._alerts)
        alerting = [archive.window(alert.start) for alert in self._alerts]
        newest = archive.windows[::-1]
        self._windows = list({one.start: one for one in [*newest[:1], *alerting, *newest]}.values())[
            :_WINDOWS
        ]
        self._records = self._choose_records()

        # Every record's first recommendation comes before any second.
        listed = [
            [finding_in(record, one["combination"]) for one in record["recommendations"][:_RECOMMENDATIONS]]
            for record in self._records.values()
        ]
        self._with_evidence = list(
            islice((one for place in zip_longest(*listed) for one in place if one), _EVIDENCE)
        )
        with_rules = list(map(self._finding_of, self._alerts))
        self.collector = Collector(settings, [*with_rules, *self._with_evidence], with_rules)
        self._explainers: dict[int, Explainer] = {}
        self._rules: dict[Finding, dict[str, Rule | str]] = {}
        self._shared = {
            "live": False,
            "links": self._links,
            "commands": commands,
            "verdicts": newest_first(verdicts),
            "noun": nouns(settings.entity),
        }

    def write(self, path: Path, title: str, notes: Sequence[str] = ()) -> None:
        """`notes` are the caller's warnings. Raises HeliosError if the file cannot be written."""
        records = {anchor(*key): record for key, record in self._records.items()}
        alerts = {anchor(one.start, one.entity, one.pattern): one for one in self._alerts}
        windows = {anchor(window.start): window for window in self._windows}
        kinds: list[tuple[dict[str, Any], Callable[[Any], Markup], int]] = [
            (records, self._record_view, _RECORD_BYTES),
            (alerts, self._alert_view, _ALERT_BYTES),
            (windows, self._window_view, _WINDOW_BYTES),
        ]
        self._links.included = {*records, *alerts, *windows}
        sections = _within_budget(kinds)
        if sections.keys() != self._links.included:  # Once more, without links to what did not fit.
            self._links.included = set(sections)
            sections = {
                name: view(one) for all_, view, _ in kinds for name, one in all_.items() if name in sections
            }

        home = None
        if self._archive.windows:
            home = views.overview(
                self._archive, self._links, None, slice(_LISTED_ALERTS), slice(_OVERVIEW_ROWS)
            )
        style, script = static("helios.css"), static("helios.js")
        page = render(
            "report.html",
            **self._shared,
            title=title,
            notes=notes,
            left_out=list(self._left_out(*(len(sections.keys() & kind.keys()) for kind, _, _ in kinds))),
            view=home,
            windows=self._archive.windows,
            sections=sections,
            style=Markup(style),
            script=Markup(script),
            icon=base64.b64encode(static("icon.svg").encode()).decode(),
            policy=f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}; "
            "img-src data:; base-uri 'none'; form-action 'none'",
        )
        try:
            path.write_text(page, encoding="utf-8", errors="backslashreplace")
        except OSError as error:
            raise HeliosError(f"Cannot write the report to {path}: {error.strerror}.") from None

    def _choose_records(self) -> dict[tuple[int, str], Record]:
        """Those with an alert's page, then the latest window's, and so on."""
        archive = self._archive
        chosen = {
            (one.start, one.entity): archive.record(archive.window(one.start), one.entity)
            for one in self._alerts
        }
        for window in self._windows:
            for record in archive.records(window, archive.ranked(window)[: max(_RECORDS - len(chosen), 0)]):
                chosen.setdefault((window.start, record["entity"]), record)
        return chosen

    def _finding_of(self, alert: Alert) -> Finding:
        return finding_in(self._records[alert.start, alert.entity], alert.pattern)

    def _record_view(self, record: Record) -> Markup:
        window = self._archive.window(read_time(record["window_start"]))
        if window.start not in self._explainers:  # A summary is large, so one is held at a time.
            self._explainers = {window.start: Explainer(self._archive.summary(window))}
        why = self._explainers[window.start].explain(record)
        findings = [one.finding for one in why.recommendations if one.finding in self._with_evidence]
        return render(
            "entity.html",
            **self._shared,
            why=why,
            window=window,
            episodes=self._archive.episodes(window, entity=record["entity"]),
            strip=None,
            most={"recommendations": _RECOMMENDATIONS, "baseline": _BASELINE_CHARTS},
            evidence={finding: self.collector.evidence(finding) for finding in findings},
        )

    def _alert_view(self, alert: Alert) -> Markup:
        finding, record = self._finding_of(alert), self._records[alert.start, alert.entity]
        if finding not in self._rules:
            self._rules[finding] = {target: self._draft(finding, target) for target in TARGETS}
        return render(
            "finding.html",
            **self._shared,
            finding=finding,
            window=self._archive.window(alert.start),
            alert=next(one for one in record["alerts"] if one["id"] == alert.id),
            why=None,
            ranking=None,
            evidence=self.collector.evidence(finding),
            rules=self._rules[finding],
        )

    def _draft(self, finding: Finding, target: str) -> Rule | str:
        try:
            return self.collector.rule(finding, target, block=False)
        except HeliosError as refusal:
            return str(refusal)

    def _window_view(self, window: Window) -> Markup:
        rows = slice(_ROWS // len(self._windows))
        view = views.overview(self._archive, self._links, window, rows, rows)
        return render("overview.html", **self._shared, view=view)

    def _left_out(self, records: int, alerts: int, windows: int) -> Iterable[str]:
        archive = self._archive
        if alerts < len(self._episodes):
            yield f"The {alerts:,} strongest of {len(self._episodes):,} alerts have evidence and rules."
        if windows < len(archive.windows):
            yield (
                f"{windows:,} of {len(archive.windows):,} windows have a page: those with the strongest "
                "alerts, and the latest."
            )
        if records < (total := sum(len(window.entities) for window in archive.windows)):
            yield f"Charts are here for {records:,} of {total:,} records: those with alerts, and the latest."
        if len(self._with_evidence) < sum(len(one["recommendations"]) for one in self._records.values()):
            yield f"Evidence is here for at most {_EVIDENCE} recommendations, the top ones first."


def _within_budget(kinds: Iterable[tuple[dict[str, Any], Callable[[Any], Markup], int]]) -> dict[str, Markup]:
    sections = {}
    for subjects, view, budget in kinds:
        for name, subject in subjects.items():
            section = view(subject)
            budget -= len(section.encode())
            if budget < 0:
                break
            sections[name] = section
    return sections


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
