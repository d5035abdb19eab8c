"""An incident as Alertmanager, a webhook and Slack get it. `console` is the address for links, if any."""

import hashlib
from typing import Any

from helios_stream.analysis.incidents.incident import Severity
from helios_stream.analysis.records import from_iso, iso
from helios_stream.live.notify.incident_notice import IncidentNotice
from helios_stream.logs.advice import shown

WEBHOOK_VERSION = 1

# How long an incident fires in Alertmanager without a reminder. Reminders come each minute, but this must
# outlast a restart of every worker, so that nobody is paged twice.
_FIRES_FOR_S = 900
# The severity names that Alertmanager's routes usually match on.
_USUAL_NAMES = {"high": "critical", "medium": "warning", "low": "info"}
_NAMED_CLIENTS = 10
_HEADLINES = {
    "raised": "New",
    "escalated": "Got worse",
    "lowered": "Less bad than it seemed",
    "ended": "Ended",
    "withdrawn": "Withdrawn",
}
_WITHDRAWN = (
    "It proved wrong, was called benign, or joined another incident. An attack that goes on has a "
    "notification of its own."
)


def alertmanager_body(console: str | None, notice: IncidentNotice, app_id: str, now: float) -> list[object]:
    """Alertmanager's body.

    Alertmanager identifies an alert by its labels, so a change of severity resolves the old alert and fires a
    new alert.
    """
    ends = {notice.was: int(now), notice.now: int(now) + _FIRES_FOR_S}
    return [
        _alert(console, notice, app_id, severity) | {"startsAt": _start(notice, now), "endsAt": iso(end)}
        for severity, end in ends.items()
        if severity
    ]


def webhook_body(console: str | None, notice: IncidentNotice, app_id: str, _: float) -> object:
    """The webhook's body. It is the same on every attempt, and its `delivery_id` identifies repeats."""
    message = notice.message
    return {
        "version": WEBHOOK_VERSION,
        "type": "incident",
        "delivery_id": hashlib.sha256(f"{app_id} {message.id} {notice.place}".encode()).hexdigest()[:32],
        "app_id": app_id,
        "event": notice.event,
        "id": message.id,
        "entity": message.context.entity,
        "kind": message.context.kind,
        "url": _link(console, notice),
        "incident": notice.incident,
    }


def slack_body(console: str | None, notice: IncidentNotice, _app_id: str, _: float) -> object:
    """Slack's body. The whole message is in `text`, which every Slack-compatible service accepts.

    Text from the log is formatted as code, so that it cannot mention anyone.
    """
    incident, context = notice.incident, notice.message.context
    severity = incident["severity"] if incident else notice.was
    lines = [f"*{_HEADLINES[notice.event]}: {severity} {context.kind}* on `{_quoted(context.entity, 120)}`"]
    if incident:
        reasons = incident["reasons"] if notice.now else []
        lines.append(
            "```" + "\n".join(_quoted(one, 600) for one in [incident["summary"], *reasons[:3]]) + "```"
        )
        lines.append(f"From {incident['first_seen']} to {incident['last_seen']}.")
    else:
        lines.append(_WITHDRAWN)
    link, name = _link(console, notice), f"Incident {notice.message.id}"
    lines.append(f"<{link}|{name}>" if link and incident else name)
    return {"text": "\n".join(lines), "unfurl_links": False, "unfurl_media": False}


def _alert(console: str | None, notice: IncidentNotice, app_id: str, severity: Severity) -> dict[str, Any]:
    incident, context = notice.incident, notice.message.context
    labels = {
        "alertname": "HeliosIncident",
        "severity": _USUAL_NAMES[severity],
        "incident_severity": severity,
        "app_id": app_id,
        "entity": context.entity,
        "kind": context.kind,
        "incident_id": notice.message.id,
    }
    annotations = {"summary": f"Withdrawn. {_WITHDRAWN}"}
    if incident:
        annotations = {
            "summary": incident["summary"],
            "description": " ".join(incident["reasons"]),
            "clients": " ".join(one["address"] for one in incident["clients"][:_NAMED_CLIENTS]),
            "known_threat": str(incident["known_threat"]).lower(),
        } | {name: str(incident[name]) for name in ("client_count", "requests", "first_seen", "last_seen")}
    link = _link(console, notice)
    return {"labels": labels, "annotations": annotations} | ({"generatorURL": link} if link else {})


def _start(notice: IncidentNotice, now: float) -> str:
    """When the alert starts, which is always before `now`.

    A log's clock may run ahead, and Alertmanager refuses an alert that ends before it starts.
    """
    first_s = from_iso(notice.incident["first_seen"]) if notice.incident else now
    return iso(int(min(first_s, now - 1)))


def _link(console: str | None, notice: IncidentNotice) -> str | None:
    return console and f"{console.rstrip('/')}/incidents/{notice.message.id}"


def _quoted(text: str, chars: int) -> str:
    text = shown(text, chars).replace("`", "'")
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
