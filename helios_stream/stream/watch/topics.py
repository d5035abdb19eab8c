"""Creates the topics that incidents need. Unlike the others, Helios can do without them."""

from collections.abc import Mapping

from confluent_kafka import KafkaException, TopicCollection
from confluent_kafka.admin import AclOperation

from helios_stream.errors import HeliosError
from helios_stream.live.state.incident_message import retention_s
from helios_stream.stream.kafka.clients import TIMEOUT_S, Kafka
from helios_stream.stream.kafka.failures import FORBIDDEN
from helios_stream.stream.kafka.topics import COMPACTED, HOUR_MS, WEEK, create_topics, warn_of_settings

_NEEDED = {AclOperation.READ, AclOperation.WRITE}


class UnavailableError(HeliosError):
    """The message says what is missing."""


def prepare_incident_topics(kafka: Kafka, log_topic: str) -> int:
    """Return the number of partitions among which entities are shared. Raises UnavailableError."""
    topics, settings = kafka.topics, kafka.settings
    wanted: dict[str, Mapping[str, object]] = {
        topics.signals: WEEK,
        # A new holder reads it all, so what has been replaced must go soon.
        topics.watch_state: COMPACTED | {"segment.ms": HOUR_MS, "segment.bytes": 32 << 20},
        # A receiver that is away for a day still learns of each change.
        topics.incidents: COMPACTED
        | {
            "cleanup.policy": "compact,delete",
            "retention.ms": retention_s(settings) * 1000,
            "min.compaction.lag.ms": 25 * HOUR_MS,
        },
    }
    problems, partitions = [], settings.watch_partitions
    for name, config in wanted.items():
        own = 1 if name == topics.incidents else partitions
        try:
            create_topics(kafka, {name: config}, own)
            found = len(kafka.need_partitions(name))
            partitions = found if name == topics.signals else partitions
            if name == topics.watch_state and found < partitions:
                problems.append(f"Give {name} {partitions} partitions, as {topics.signals} has.")
            problems += _missing_rights(kafka, name)
        except HeliosError as error:
            problems.append(str(error))
        except KafkaException as failure:
            if failure.args[0].code() not in FORBIDDEN:
                raise
            listed = "".join(f", {key}={value}" for key, value in config.items())
            problems.append(f"Grant Read and Write on the topic {name}, with partitions={own}{listed}.")
    if problems:
        raise UnavailableError(" ".join(problems))
    warn_of_settings(kafka, list(wanted), [topics.watch_state], log_topic)
    return partitions


def _missing_rights(kafka: Kafka, topic: str) -> list[str]:
    """A count agent that may not write its signals could commit nothing."""
    if kafka.is_embedded():
        return []
    admin = kafka.admin
    answers = admin.describe_topics(
        TopicCollection([topic]), include_authorized_operations=True, request_timeout=TIMEOUT_S
    )
    allowed = answers[topic].result().authorized_operations
    missing = sorted(one.name.title() for one in _NEEDED - set(allowed)) if allowed else []
    return [f"Grant {' and '.join(missing)} on the topic {topic}."] * bool(missing)
