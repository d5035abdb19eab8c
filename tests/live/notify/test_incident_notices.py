"""What a receiver is told as an incident changes. test_live.py of the watch agent sends it for real."""

from functools import partial

import pytest

from helios_stream import Settings
from helios_stream.analysis.records import iso
from helios_stream.live.notify import incident_bodies
from helios_stream.live.notify.incident_notice import notice_of
from helios_stream.live.notify.receivers import GROUPS, incident_receivers
from tests.live.notify.messages import messages
from tests.support.traffic import T0

URL = "http://127.0.0.1:9"


def notices(states, least, **fields):
    return [notice for one in messages(states, **fields) if (notice := notice_of(one, least))]


@pytest.mark.parametrize(
    ("states", "least", "events"),
    [
        ("open high, open high, ended high, ended high", "high", "raised ended"),
        ("open low, open low, open medium, open medium, ended medium", "low", "raised escalated ended"),
        ("open low, open medium, ended medium", "medium", "raised ended"),
        ("open low, open medium, ended medium", "high", ""),
        ("open medium, open low, ended low", "medium", "raised lowered"),
        ("open high, withdrawn", "medium", "raised withdrawn"),
        ("open low, withdrawn", "medium", ""),
        ("ended medium, ended medium, withdrawn", "medium", "ended"),
        ("open low, ended medium", "medium", "ended"),
        ("open medium, ended medium, open medium", "medium", "raised ended raised"),
    ],
)
def test_each_change_is_told_once(states, least, events):
    assert [one.event for one in notices(states, least)] == events.split()


def test_alertmanager_never_has_two_alerts_firing_for_one_incident():
    body = partial(incident_bodies.alertmanager_body, None, app_id="helios", now=T0 + 60)
    firing = [
        {alert["labels"]["incident_severity"]: alert["endsAt"] > iso(T0 + 60) for alert in body(notice)}
        for notice in notices("open low, open medium, ended medium", "low")
    ]
    assert firing == [{"low": True}, {"low": False, "medium": True}, {"medium": False}]


def test_log_text_is_inert_in_slack():
    text = "``` <!channel> @here <http://evil.example|click> &lt;\n\x1b"
    (notice,) = notices("open high", "high", summary=text)
    _, quoted, _ = incident_bodies.slack_body(None, notice, "helios", 0)["text"].split("```")
    assert (
        quoted.splitlines()[0]
        == "''' &lt;!channel&gt; @here &lt;http://evil.example|click&gt; &amp;lt;\\n\\x1b"
    )


def test_only_those_who_opt_in_get_incidents():
    chosen = lambda **more: {  # noqa: E731
        one.group: one.least
        for one in incident_receivers(Settings(alertmanager=URL, webhook=URL, **more), None)
    }
    assert chosen() == {}
    assert chosen(slack=URL) == {"notify-slack-incidents": "high"}
    assert list(chosen(slack=URL, notify_incidents="medium").values()) == ["medium"] * 3
    assert all(map(GROUPS.fullmatch, chosen(slack=URL, notify_incidents="low")))
