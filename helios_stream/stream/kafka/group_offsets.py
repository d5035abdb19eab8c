"""Asks for a consumer group's committed offsets."""

from confluent_kafka import Consumer, KafkaException, TopicPartition


def committed_offsets(
    consumer: Consumer, partitions: list[TopicPartition], timeout_s: float
) -> list[TopicPartition]:
    """A partition that has no offset gets a negative number. Raises KafkaException if any partition fails.

    Do not use the admin client's `list_consumer_group_offsets` for this. It crashes the whole process when
    the group's coordinator has moved: https://github.com/confluentinc/librdkafka/issues/5040
    """
    answers = consumer.committed(partitions, timeout_s) if partitions else []
    for answer in answers:
        if answer.error:
            raise KafkaException(answer.error)
    return answers
