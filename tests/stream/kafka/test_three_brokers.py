"""A cluster with three replicas, of which two must be in sync. `make chaos` runs on one for far longer."""

import signal
from contextlib import closing, suppress
from functools import partial

import pytest
from confluent_kafka import ElectionType, KafkaException
from confluent_kafka.admin import NewTopic

from tests.stream.exactness import assert_exact
from tests.support.broker import Cluster, has_java, three_brokers, wait_for
from tests.support.incidents import request, scanned_incidents
from tests.support.needs import need
from tests.support.processes import Pipeline, fetch
from tests.support.traffic import in_parts, simulated

# A broker that is gone is replaced as a leader after 3 s rather than 9.
QUICK_ELECTIONS = ["broker.session.timeout.ms=3000", "broker.heartbeat.interval.ms=500"]
ELECTIONS_ON_REQUEST = ["auto.leader.rebalance.enable=false"]


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    need(has_java(), "Java 17 and Maven")
    settings = QUICK_ELECTIONS + ELECTIONS_ON_REQUEST
    with three_brokers(tmp_path_factory.mktemp("three"), settings) as brokers_and_cluster:
        yield brokers_and_cluster


def replicas(pipeline):
    topics = pipeline.cluster.admin.list_topics(timeout=30).topics
    own = {name.rpartition("-")[2]: one for name, one in topics.items() if name.startswith(pipeline.app_id)}
    return {suffix: len(topic.partitions[0].replicas) for suffix, topic in own.items()}


def test_replicas_can_be_set_and_too_few_are_named(three, tmp_path):
    _, cluster = three
    with closing(Pipeline(cluster, tmp_path)) as pipeline:
        refused = pipeline.start("--replication", 4)
        refused.wait(expect=1)
        assert "Lower --replication" in refused.log
        name = f"{pipeline.app_id}-state"
        cluster.admin.create_topics([NewTopic(name, 1, 1)])[name].result()
        pipeline.start("--replication", 2).await_log(rf"has 3 replicas, and these have fewer: .*{name} \(1\)")
        assert sorted(replicas(pipeline).values()) == [1, 2, 2, 2, 2, 2]


def coordinator_of(group, cluster):
    """The broker's id, or None while it changes. A client would remember the answer, so each is new."""
    admin = Cluster(cluster.address).admin
    with suppress(KafkaException):
        return admin.describe_consumer_groups([group])[group].result().coordinator.id


def test_workers_go_on_when_a_restarted_broker_takes_their_group_back(three, tmp_path):
    """The group's coordinator then moves away from a broker that is still up, as in any upgrade of Kafka."""
    (brokers, cluster), sent = three, []

    def send_and_await_incidents():
        """A worker judges only once it has asked the coordinator how far the other has counted."""
        for partition in range(2):
            sent.append(request(0, "/.git/config", 200, 312, host=f"{len(sent)}.example"))
            pipeline.produce(sent[-1:], partition)
        expected = scanned_incidents(sent, tmp_path)
        assert len(expected) == len(sent)

        def are_published():
            assert [worker.process.poll() for worker in workers] == [None, None]
            return pipeline.incidents() == expected

        wait_for(are_published, f"the incidents; see {tmp_path}")

    with closing(Pipeline(cluster, tmp_path, 2, ["--incidents"])) as pipeline:
        coordinator = partial(coordinator_of, f"{pipeline.app_id}-count", cluster)
        preferred = brokers[wait_for(coordinator, "a coordinator") - 1]
        preferred.stop()
        preferred.start()
        cluster.await_in_sync()
        workers = [pipeline.start(name=name) for name in "ab"]
        for worker in workers:
            worker.await_metric("helios_assigned_partitions", 1)
        send_and_await_incidents()

        assert wait_for(coordinator, "a coordinator") != preferred.node
        cluster.admin.elect_leaders(ElectionType.PREFERRED).result()
        wait_for(lambda: coordinator() == preferred.node, "the coordinator to move back")
        send_and_await_incidents()


def test_workers_with_one_address_stay_exact_while_that_broker_hangs_and_then_dies(three, tmp_path):
    (given, *others), cluster = three
    healthy = ",".join(broker.address for broker in others)
    lines = simulated(hours=20, events=40_000)
    parts, sent = iter(in_parts(lines, 5)), []

    def await_successors():
        """The test's own clients keep away from the broker that is gone."""
        wait_for(lambda: given.node not in Cluster(healthy).admin.list_topics(timeout=30).brokers, "leaders")
        pipeline.cluster = Cluster(healthy)

    def send_and_await(workers):
        sent.extend(part := next(parts))
        pipeline.produce(part)
        counted = lambda: max(one.metrics().get("helios_events_read_total", 0) for one in workers)  # noqa: E731
        wait_for(lambda: counted() == len(sent), f"the counts; see {tmp_path}", 150)

    with closing(Pipeline(cluster, tmp_path, 6, ["--brokers", given.address])) as pipeline:
        workers = [pipeline.start(name=name) for name in "ab"]
        send_and_await([worker.await_ready() for worker in workers])
        assert list(replicas(pipeline).values()) == [3] * 6

        sent.extend(part := next(parts))
        pipeline.produce(part)
        given.signal(signal.SIGSTOP)  # While the workers count.
        await_successors()
        send_and_await(workers)
        given.signal(signal.SIGCONT)
        pipeline.cluster.await_in_sync()

        given.stop(kill=True)
        workers[0].kill()
        await_successors()
        send_and_await(workers[1:])
        workers[0] = pipeline.start(name="a")  # Only its directory knows of the other two.
        for worker in workers:
            worker.await_ready()
            assert fetch(f"{worker.url}/healthz")[0] == 200
        send_and_await(workers)
        workers[1].stop()
        pipeline.drain(name="b")
        assert_exact(pipeline, lines)
        assert not [one.log for one in pipeline.workers if "are lost" in one.log]
