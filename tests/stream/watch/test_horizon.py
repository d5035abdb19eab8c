from helios_stream import Settings
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.watch.horizon import HorizonFinder


def test_it_waits_for_what_the_log_topic_held_but_not_for_what_is_gone(new_pipeline, cluster):
    pipeline, counted = new_pipeline(1), {0: 0}
    kafka = Kafka(Settings(brokers=cluster.address, app_id=pipeline.app_id))
    cluster.produce(cluster.new_topic(2, kafka.topics.signals), ["a signal"], partition=1)
    finder = HorizonFinder(
        kafka, pipeline.topic, lambda ends: {n: end for n, end in ends.items() if counted[n] < end}
    )

    def step(more, counted_to):
        pipeline.produce(["a line"] * more)
        counted[0] = counted_to
        finder.step()
        return finder.horizon

    assert (step(10, 9), finder.used) == (None, {1})
    first = step(10, 10)
    assert first.ends == {0: 0, 1: 1}
    assert step(0, 10) is first
    cluster.delete_topic(pipeline.topic)
    cluster.new_topic(name=pipeline.topic)
    assert step(2, 2).at > first.at
