"""Finds and deletes what an app id keeps in Kafka, so that it starts afresh."""

import time
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from confluent_kafka import KafkaError, KafkaException

from helios_stream.errors import HeliosError
from helios_stream.live.notify.receivers import GROUPS
from helios_stream.stream.count import offsets
from helios_stream.stream.kafka.clients import TIMEOUT_S, Kafka
from helios_stream.stream.rank import agent as rank
from helios_stream.stream.watch import agent as watch

_GONE = (KafkaError.GROUP_ID_NOT_FOUND, KafkaError.UNKNOWN_TOPIC_OR_PART)
_REFUSED = (KafkaError.GROUP_AUTHORIZATION_FAILED, KafkaError.TOPIC_AUTHORIZATION_FAILED)


@dataclass(frozen=True)
class Stored:
    """`topics` has the offsets that each spans, and `groups` the members of each."""

    topics: dict[str, int]
    groups: dict[str, int]


def find_stored(kafka: Kafka) -> Stored:
    """Names are matched whole, as one app id may begin with another."""
    topics = {
        name: sum(kafka.ends(name, stable=False).values()) - sum(kafka.starts(name).values())
        for name in vars(kafka.topics).values()
        if kafka.partitions(name) is not None
    }
    admin, prefix = kafka.admin, f"{kafka.settings.app_id}-"
    listing = admin.list_consumer_groups(request_timeout=TIMEOUT_S).result()
    for error in listing.errors:
        raise KafkaException(error)
    suffixes = (one.group_id.removeprefix(prefix) for one in listing.valid if one.group_id.startswith(prefix))
    names = [
        prefix + one
        for one in suffixes
        if one in (offsets.GROUP, rank.GROUP, watch.GROUP) or GROUPS.fullmatch(one)
    ]
    answers = admin.describe_consumer_groups(names, request_timeout=TIMEOUT_S) if names else {}
    return Stored(topics, {name: len(answers[name].result().members) for name in sorted(answers)})


def delete(kafka: Kafka, topics: list[str], groups: list[str]) -> None:
    """The groups go first: Kafka refuses that while a worker runs, and the topics are then untouched."""
    admin = kafka.admin
    if groups:
        _await("group", admin.delete_consumer_groups(groups, request_timeout=3 * TIMEOUT_S))
    if topics:
        _await("topic", admin.delete_topics(topics, request_timeout=3 * TIMEOUT_S))
    deadline = time.monotonic() + TIMEOUT_S
    while any(kafka.partitions(name) is not None for name in topics) and time.monotonic() < deadline:
        time.sleep(0.05)


def _await(kind: str, answers: Mapping[str, Future[Any]]) -> None:
    for name, answer in answers.items():
        try:
            answer.result()
        except KafkaException as failure:
            error = failure.args[0]
            if error.code() not in _GONE:
                fix = (
                    f"Use a Kafka user that may Delete the {kind}"
                    if error.code() in _REFUSED
                    else "Mend that"
                )
                raise HeliosError(
                    f"Cannot delete the {kind} {name}: {error.str().rstrip('.')}. {fix}, and run "
                    "`helios reset` again to finish."
                ) from None
