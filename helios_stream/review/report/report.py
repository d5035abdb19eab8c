"""Chooses what a report holds, and writes it. What does not fit its budget is left out, visibly."""

import base64
import hashlib
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, takewhile, zip_longest
from pathlib import Path
from typing import Any

from markupsafe import Markup

from helios_stream.analysis.published import Record
from helios_stream.analysis.verdicts import Verdict
from helios_stream.errors import HeliosError
from helios_stream.review.archive.base import Archive, finding_in
from helios_stream.review.archive.index import Alert, Window
from helios_stream.review.evidence.collector import Collector
from helios_stream.review.finding import Finding, read_time
from helios_stream.review.incidents.index import IncidentIndex, Listed
from helios_stream.review.incidents.triage import Standings
from helios_stream.review.pages import views
from helios_stream.review.pages.commands import Commands
from helios_stream.review.pages.explanation import Explainer
from helios_stream.review.pages.rendering import nouns, render, static
from helios_stream.review.report.anchors import Anchors, anchor, incident_anchor
from helios_stream.review.verdicts import newest_first
from helios_stream.rules import TARGETS, Options
from helios_stream.settings import Settings

_LISTED_INCIDENTS, _DETAILED_INCIDENTS, _INCIDENTS_WITH_RULES = 1000, 100, 40
_LISTED_ALERTS, _DETAILED_ALERTS = 200, 40
_WINDOWS, _ROWS, _OVERVIEW_ROWS = 48, 1500, 1000
_RECORDS, _RECOMMENDATIONS, _BASELINE_CHARTS = 160, 10, 32
_EVIDENCE = 200
_INCIDENT_BYTES, _RECORD_BYTES, _ALERT_BYTES, _WINDOW_BYTES = 4_000_000, 5_000_000, 2_000_000, 2_000_000


class Report:
    """Making one chooses what it will hold. Then fill `collector` from the log, and `write`."""

    def __init__(
        self,
        archive: Archive,
        incidents: IncidentIndex | None,
        settings: Settings,
        commands: Commands,
        verdicts: Sequence[Verdict] = (),
        standings: Standings | None = None,
    ) -> None:
        """Without `incidents`, none were looked for."""
        self._archive, self._index, self._standings = archive, incidents, standings or Standings()
        self._incidents = incidents.all[:_DETAILED_INCIDENTS] if incidents else []
        self._episodes = archive.episodes()
        strongest = sorted(self._episodes, key=lambda one: (one.is_crawler, -one.score))[:_DETAILED_ALERTS]
        self._alerts = [episode.shown for episode in strongest]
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
        self._findings = {
            (one.id, one.start): replace(
                finding_in(self._records[one.start, one.entity], one.pattern), until=episode.until
            )
            for one, episode in zip(self._alerts, strongest, strict=True)
        }
        alerting_findings = list(self._findings.values())
        serious = [one for one in self._incidents if one.severity != "low"][:_INCIDENTS_WITH_RULES]
        self._with_rules: list[Finding | Listed] = [*serious, *alerting_findings]
        self.collector = Collector(
            settings, [*alerting_findings, *self._with_evidence], self._incidents, self._with_rules, incidents
        )
        self._explainers: dict[int, Explainer] = {}
        self._rules: dict[Finding | Listed, dict[str, views.Draft]] = {}
        self._shared = {
            "live": False,
            "links": self._links,
            "commands": commands,
            "verdicts": newest_first(verdicts),
            "index": incidents or IncidentIndex(),
            "standings": self._standings,
            "noun": nouns(settings.entity),
        }

    def write(self, path: Path, title: str, notes: Sequence[str], limit_s: float) -> None:
        """`notes` are the caller's warnings. Rules are drafted for `limit_s`. Raises HeliosError."""
        self._draft_rules(time.monotonic() + limit_s)
        incidents = {incident_anchor(one): one for one in self._incidents}
        records = {anchor(*key): record for key, record in self._records.items()}
        alerts = {anchor(one.start, one.entity, one.pattern): one for one in self._alerts}
        windows = {anchor(window.start): window for window in self._windows}
        kinds: list[tuple[dict[str, Any], Callable[[Any], Markup], int]] = [
            (incidents, self._incident_view, _INCIDENT_BYTES),
            (records, self._record_view, _RECORD_BYTES),
            (alerts, self._alert_view, _ALERT_BYTES),
            (windows, self._window_view, _WINDOW_BYTES),
        ]
        self._links.included = {*incidents, *records, *alerts, *windows}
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
            front=views.front(self._archive, self._index, self._standings),
            listed_incidents=_LISTED_INCIDENTS,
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
        """Those with an alert's page, then the latest window's, and so on, but for lone entities."""
        archive = self._archive
        chosen = {
            (one.start, one.entity): archive.record(archive.window(one.start), one.entity)
            for one in self._alerts
        }
        for window in (one for one in self._windows if one.totals.entities > 1 or one is self._windows[0]):
            for record in archive.records(window, archive.ranked(window)[: max(_RECORDS - len(chosen), 0)]):
                chosen.setdefault((window.start, record["entity"]), record)
        return chosen

    def _draft_rules(self, deadline: float) -> None:
        for subject in takewhile(lambda _: time.monotonic() < deadline, self._with_rules):
            choices = (Options(target, now_s=int(time.time())) for target in TARGETS)
            self._rules[subject] = {
                one.target: views.draft(partial(self.collector.rule, subject, one)) for one in choices
            }

    def _incident_view(self, incident: Listed) -> Markup:
        trail, drafts = self.collector.trail(incident), self._rules.get(incident)
        return render("incident.html", **self._shared, listed=incident, trail=trail, drafts=drafts)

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
        finding = self._findings[alert.id, alert.start]
        return render(
            "finding.html",
            **self._shared,
            finding=finding,
            window=self._archive.window(alert.start),
            **views.alert_of(self._archive, finding),
            why=None,
            ranking=None,
            evidence=self.collector.evidence(finding),
            drafts=self._rules.get(finding),
        )

    def _window_view(self, window: Window) -> Markup:
        rows = slice(_ROWS // len(self._windows))
        view = views.overview(self._archive, self._links, window, rows, rows)
        return render("overview.html", **self._shared, view=view, front=None)

    def _left_out(self, incidents: int, records: int, alerts: int, windows: int) -> Iterable[str]:
        archive = self._archive
        if self._index and incidents < len(self._index.all):
            yield f"The {incidents:,} worst of {len(self._index.all):,} incidents have a page."
        if len(self._rules) < len(self._with_rules):
            yield f"There was time to draft {len(self._rules):,} of {len(self._with_rules):,} rules."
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
