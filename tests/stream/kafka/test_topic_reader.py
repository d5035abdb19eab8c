import time
from contextlib import closing

import pytest
from confluent_kafka import KafkaException, Producer, TopicPartition
from confluent_kafka.admin import ConfigResource

from helios_stream import Settings
from helios_stream.analysis.incidents.limits import DAY_S
from helios_stream.stream.kafka import topic_reader
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.transactions import Outgoing, deliver
from helios_stream.stream.state import keyed_topic
from helios_stream.stream.state.changelog_topic import ChangelogTopic
from helios_stream.stream.watch.topics import prepare_incident_topics

# Each fetch waits for more than will come, and then brings one batch.
SLOW_LINK = {"max.partition.fetch.bytes": 1, "fetch.min.bytes": 1_000_000, "fetch.wait.max.ms": 400}


def test_a_read_goes_on_through_an_aborted_transaction_that_takes_long_to_fetch(cluster, monkeypatch):
    monkeypatch.setattr(topic_reader, "PATIENCE_S", 4)
    topic, beats = cluster.new_topic(), []
    kafka = Kafka(Settings(brokers=cluster.address, kafka=SLOW_LINK | {"statistics.interval.ms": 0}))
    deliver(kafka, Outgoing(topic, "checkpoint", b"the last"))
    producer = Producer(cluster.config | {"transactional.id": topic, "batch.num.messages": 1})
    producer.init_transactions(60)
    producer.begin_transaction()
    for _ in range(100):
        producer.produce(topic, b"aborted", b"checkpoint")
    producer.flush(60)
    producer.abort_transaction(60)
    changelog = ChangelogTopic(kafka, topic, heartbeat=lambda: beats.append(time.monotonic()))
    assert list(changelog.read(changelog.find_end())) == [("checkpoint", b"the last"), ("takeover", None)]
    assert beats[-1] - beats[0] > 1.25 * topic_reader.PATIENCE_S  # Or the link was too quick to show it.


def test_a_read_that_gets_nowhere_ends(cluster, monkeypatch):
    monkeypatch.setattr(topic_reader, "PATIENCE_S", 0.6)
    changelog = ChangelogTopic(Kafka(Settings(brokers=cluster.address)), cluster.new_topic())
    with pytest.raises(KafkaException, match="timed out"):
        list(changelog.read(end=5))


def test_a_reader_that_has_rested_does_not_keep_what_was_deleted_meanwhile(cluster, monkeypatch):
    class Values(keyed_topic.KeyedTopic):
        def _parse(self, message):
            return message.value()

    topic, kafka = cluster.new_topic(), Kafka(Settings(brokers=cluster.address))
    deliver(kafka, Outgoing(topic, "a", b"open"))
    with closing(Values(kafka, topic)) as values:
        assert values.all() == [b"open"]
        cluster.delete_records(topic)  # As when a tombstone has come and gone.
        assert values.all() == [b"open"]
        monkeypatch.setattr(keyed_topic, "STALE_AFTER_S", 0)
        assert values.all() == []


def test_a_users_setting_cannot_have_offsets_stored_before_their_time(cluster):
    topic = cluster.new_topic()
    kafka = Kafka(Settings(brokers=cluster.address, kafka={"enable.auto.offset.store": "true"}))
    deliver(kafka, Outgoing(topic, None, b"not yet sent"))
    with closing(kafka.consumer(topic)) as consumer:
        consumer.assign([TopicPartition(topic, 0, 0)])
        assert consumer.poll(60).value() == b"not yet sent"
        with pytest.raises(KafkaException, match="_NO_OFFSET"):
            consumer.commit(asynchronous=False)


def test_a_short_retention_does_not_delete_an_open_incident(cluster):
    topic = cluster.new_topic()
    kafka = Kafka(Settings(brokers=cluster.address, app_id=topic, retention="2d", watch_partitions=1))
    prepare_incident_topics(kafka, topic)
    (answer,) = kafka.admin.describe_configs([ConfigResource("topic", kafka.topics.incidents)]).values()
    assert int(answer.result()["retention.ms"].value) == 8 * DAY_S * 1000
