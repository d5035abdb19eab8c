"""What Kafka's errors mean."""

from confluent_kafka import KafkaError, KafkaException, Message

from helios_stream.errors import HeliosError

# These pass once a partition has its new leader.
LEADER_MOVES = (
    KafkaError.LEADER_NOT_AVAILABLE, KafkaError.NOT_LEADER_FOR_PARTITION, KafkaError.OFFSET_NOT_AVAILABLE,
    KafkaError.FENCED_LEADER_EPOCH, KafkaError.UNKNOWN_LEADER_EPOCH,
)  # fmt: skip
FORBIDDEN = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED, KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
)  # fmt: skip
# These do not pass. Each has its fix.
PERMANENT = {
    **dict.fromkeys(FORBIDDEN, "Grant the ACLs that the operations page lists."),
    KafkaError.INVALID_SESSION_TIMEOUT: "Set --kafka session.timeout.ms within the broker's limits.",
    KafkaError.INVALID_TRANSACTION_TIMEOUT: "The broker's transaction.max.timeout.ms must be 60000 or more.",
    KafkaError.MSG_SIZE_TOO_LARGE: "Helios's topics need a max.message.bytes of 1000000 or more.",
}


class ForbiddenError(HeliosError):
    """An ACL is missing."""


def is_end(message: Message) -> bool:
    """Whether it marks the end of a partition. Raises KafkaException if it is any other error."""
    error = message.error()
    if error and error.code() != KafkaError._PARTITION_EOF:
        raise KafkaException(error)
    return error is not None


def timed_out(what: str) -> KafkaException:
    return KafkaException(KafkaError(KafkaError._TIMED_OUT, f"{what} timed out"))
