"""Where notices go, and in what form.

To add a kind of receiver, write a function that makes its request body, and add a line to `receivers`.
"""

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any
from urllib.parse import urlsplit

import orjson
from pydantic import SecretStr

from helios_stream.analysis.incidents.incident import Severity
from helios_stream.analysis.records import iso
from helios_stream.live.notify import incident_bodies
from helios_stream.live.notify.notice import Notice
from helios_stream.settings import Settings
from helios_stream.settings.types import urls

WEBHOOK_VERSION = 1
# Matches the name of any receiver's group, without the app id in front.
GROUPS = re.compile("notify-(?:slack|webhook|alertmanager(?:-[0-9a-f]{8})?)(?:-incidents)?")

_ALERTS_PATH = "/api/v2/alerts"
# An alert that goes on is renewed by the next window. If that window is overdue by more than this, the alert
# resolves.
RENEWAL_GRACE_S = 900


@dataclass(frozen=True)
class Receiver:
    name: str  # The worker's own log shows this name, and never the URL.
    group: str  # The name under which its progress is stored.
    url: SecretStr
    body: Callable[[Any, str, float], Any]  # Makes a request body from a notice, the app id and the time.
    forgets: bool = False  # Whether the receiver must be reminded of what is firing.
    # The lowest severity of incident that the receiver gets. With None, it gets alerts instead of incidents.
    least: Severity | None = None


def receivers(settings: Settings) -> list[Receiver]:
    """The receivers of alerts. Each Alertmanager is separate, so a peer that is down holds up no other."""
    found = []
    peers = dict.fromkeys(map(_alerts_url, urls(settings.alertmanager))) if settings.alertmanager else {}
    for number, url in enumerate(peers, 1):
        # The first peer's group has no suffix, so that peer keeps its progress when more are added. The other
        # groups are named after their peers' URLs, so the order of those peers does not matter.
        parts = urlsplit(url.get_secret_value())
        where = orjson.dumps([parts.netloc.rpartition("@")[2], parts.path, parts.query])
        group = "notify-alertmanager"
        if number > 1:
            group += f"-{hashlib.sha256(where).hexdigest()[:8]}"
        name = f"alertmanager {number}" if len(peers) > 1 else "alertmanager"
        found.append(Receiver(name, group, url, alertmanager_body, forgets=True))
    if settings.webhook:
        found.append(Receiver("webhook", "notify-webhook", settings.webhook, webhook_body))
    return found


def incident_receivers(settings: Settings, console: str | None) -> list[Receiver]:
    """The receivers of incidents. Alertmanager and the webhook are included only with --notify-incidents.

    Incidents are read apart from the records, so each receiver has a separate group for them.
    """
    found = []
    if least := settings.notify_incidents:
        for one in receivers(settings):
            body = incident_bodies.alertmanager_body if one.forgets else incident_bodies.webhook_body
            name, group = f"{one.name} for incidents", f"{one.group}-incidents"
            found.append(Receiver(name, group, one.url, partial(body, console), one.forgets, least))
    if settings.slack:
        slack = partial(incident_bodies.slack_body, console)
        found.append(
            Receiver("slack", "notify-slack-incidents", settings.slack, slack, least=least or "high")
        )
    return found


def webhook_body(notice: Notice, app_id: str, _: float) -> object:
    """The webhook's body. It is the same on every attempt, and its `delivery_id` identifies repeats."""
    identity = orjson.dumps([app_id, notice.window_start, notice.entity])
    delivery_id = hashlib.sha256(identity).hexdigest()[:32]
    return {"version": WEBHOOK_VERSION, "delivery_id": delivery_id, "app_id": app_id, **notice.to_dict()}


def alertmanager_body(notice: Notice, app_id: str, now: float) -> list[object]:
    """Alertmanager's body, with an alert for each alert in the record.

    Alertmanager identifies an alert by its labels, so whatever changes between windows is an annotation.
    """
    start, end = int(notice.window_start.timestamp()), int(notice.window_end.timestamp())
    return [
        {
            "labels": {
                "alertname": "HeliosAnomaly",
                "severity": "warning",
                "app_id": app_id,
                "entity": notice.entity,
                "alert_id": alert.id,
                **{_label_name(category): label for category, label in alert.pattern.items()},
            },
            "annotations": {
                "summary": alert.summary,
                "status": alert.status,
                "observed": str(alert.observed),
                "expected": str(alert.expected),
                "score": str(alert.score),
                "known_threat": str(alert.known_threat).lower(),
                "incomplete": str(notice.incomplete).lower(),
                "window_start": iso(start),
                "window_end": iso(end),
            },
            # A log's clock may run ahead, and Alertmanager refuses an alert that ends before it starts.
            "startsAt": iso(int(min(alert.first_seen.timestamp(), now))),
            "endsAt": iso(int(now) + end - start + RENEWAL_GRACE_S),
        }
        for alert in notice.alerts
    ]


def _label_name(category: str) -> str:
    return "pattern_" + re.sub("[^A-Za-z0-9_]", "_", category)


def _alerts_url(url: SecretStr) -> SecretStr:
    parts = urlsplit(url.get_secret_value())
    path = parts.path.rstrip("/").removesuffix(_ALERTS_PATH) + _ALERTS_PATH
    return SecretStr(parts._replace(path=path).geturl())
