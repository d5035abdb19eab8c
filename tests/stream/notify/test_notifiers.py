"""A receiver of incidents, fed from the real topic."""

from helios_stream import Settings
from helios_stream.live.notify.feeds import TooOldError
from helios_stream.live.notify.receivers import incident_receivers
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.transactions import Outgoing, deliver
from helios_stream.stream.notify.notifiers import feed_for
from helios_stream.stream.notify.outbox import published_result
from helios_stream.stream.state.incident_topic import HEADER
from tests.live.notify.messages import messages
from tests.support.traffic import HOUR, T0

URL = "http://127.0.0.1:9"


def outgoing(topic, message):
    value, header = message.encode()
    return Outgoing(topic, message.id, value, headers={HEADER: header})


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
    deliver(kafka, *(outgoing(topic, one) for one in sent))
    feed, chosen = feed_for(kafka, *incident_receivers(settings, None)), []
    for message in cluster.messages(topic):
        try:
            chosen.append((notice := feed.choose(published_result(message))) and notice.event)
        except TooOldError:
            chosen.append("old")
    assert chosen == ["old", None, "old", "raised", "ended", None, "raised"]
    assert [[one["labels"]["incident_id"] for one in body] for body in feed.reminders({0: 7}, T0)] == [
        ["late"]
    ]
    assert feed.reminders({}, T0) == []
    feed.close()
