"""What a receiver is told as an incident changes. test_live.py of the watch agent sends it for real."""

from functools import partial

import pytest

from helios_stream import Settings
from helios_stream.analysis.records import iso
from helios_stream.live.notify import incident_bodies
from helios_stream.live.notify.feeds import TooOldError, feed_for
from helios_stream.live.notify.incident_notice import notice_of
from helios_stream.live.notify.receivers import GROUPS, incident_receivers
from helios_stream.live.watch.announcer import Announcer
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.transactions import deliver
from tests.support.incidents import incidents_of, probes
from tests.support.traffic import HOUR, T0

URL = "http://127.0.0.1:9"


def messages(states, now=T0, **fields):
    """Each state is a status and a severity, or `withdrawn`."""
    (incident,), announcer = incidents_of(probes()), Announcer("a.example", ())
    for number, state in enumerate(states.split(", ")):
        status, _, severity = state.partition(" ")
        changed = incident | {"status": status, "severity": severity, "requests": number} | fields
        told = announcer.tell([changed], 0, 0, now) if severity else announcer.withdraw_all_but(())
        yield from (change.message for change in told)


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


def test_old_logs_page_nobody_and_what_is_open_is_fired_again(new_pipeline, cluster):
    settings = Settings(
        brokers=cluster.address, app_id=new_pipeline().app_id, alertmanager=URL, notify_incidents="medium"
    )
    kafka = Kafka(settings)
    topic = cluster.new_topic(name=kafka.topics.incidents)
    sent = [
        *messages("open high, ended high", T0 + 25 * HOUR, id="old"),
        *messages("open high", T0 + 25 * HOUR, id="old and open"),
        *messages("open high, ended high", id="over"),
        *messages("open low", id="low"),
        *messages("open high", T0 + 2 * HOUR, id="late"),
    ]
    deliver(kafka, *(one.outgoing(topic) for one in sent))
    feed, chosen = feed_for(kafka, *incident_receivers(settings, None)), []
    for message in cluster.messages(topic):
        try:
            chosen.append((notice := feed.choose(message)) and notice.event)
        except TooOldError:
            chosen.append("old")
    assert chosen == ["old", None, "old", "raised", "ended", None, "raised"]
    assert [[one["labels"]["incident_id"] for one in body] for body in feed.reminders({0: 7}, T0)] == [
        ["late"]
    ]
    assert feed.reminders({}, T0) == []
    feed.close()
