"""The compacted state topic, which only the rank agent writes.

checkpoint              the progress
history/NAME            an entry of the alerts' history
parked/START/NUMBER     the cells of a window that has been open for long, as a counts message
takeover                nothing: its offset tells a new rank agent how far to read
"""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.topic_reader import TopicReader
from helios_stream.stream.kafka.transactions import Outgoing, deliver
from helios_stream.stream.state.progress import Progress

CHECKPOINT = "checkpoint"
_HISTORY, _PARKED, _TAKEOVER = "history/", "parked/", "takeover"
_RECENT = 8


@dataclass
class State:
    checkpoint: Progress | None = None
    history: dict[str, bytes] = field(default_factory=dict)
    parked: list[bytes] = field(default_factory=list)


def read_state(kafka: Kafka) -> State:
    """Read the topic to its end. Raises if the state is from a newer version or from other settings.

    It finds the end by writing there. Any broker may answer a question, and one that is out of date would
    hide the last checkpoint, so that windows were published twice. Only the true leader can take a write.
    """
    entries: dict[str, bytes] = {}
    end = deliver(kafka, Outgoing(kafka.topics.state, _TAKEOVER, None, 0)) + 1
    with TopicReader(kafka, kafka.topics.state) as reader:
        for message in reader.read_to({0: end}):
            key, value = (message.key() or b"").decode(errors="replace"), message.value()
            if value is None:
                entries.pop(key, None)
            else:
                entries[key] = value
    if CHECKPOINT not in entries:
        return State()
    return State(
        decode_checkpoint(kafka, entries[CHECKPOINT]),
        {key.removeprefix(_HISTORY): value for key, value in entries.items() if key.startswith(_HISTORY)},
        [value for key, value in entries.items() if key.startswith(_PARKED)],
    )


def read_checkpoint(kafka: Kafka, any_settings: bool = False) -> Progress | None:
    """The checkpoint alone. Each transaction ends with one, so it is usually among the last messages."""
    topic = kafka.topics.state
    start, end = kafka.starts(topic, [0])[0], kafka.ends(topic, [0])[0]
    for first in dict.fromkeys([max(start, end - _RECENT), start]) if start < end else ():
        with TopicReader(kafka, topic, {0: first}) as reader:
            found = deque((one for one in reader.read_to({0: end}) if one.key() == CHECKPOINT.encode()), 1)
        if found and (value := found[0].value()):
            return decode_checkpoint(kafka, value, any_settings)
    return None


def decode_checkpoint(kafka: Kafka, value: bytes, any_settings: bool = False) -> Progress:
    """Raises SettingsError if it was made with other settings, unless any will do."""
    checkpoint = Progress.decode(value, f"The checkpoint in the topic {kafka.topics.state}")
    if not any_settings:
        checkpoint.check(kafka.settings)
    return checkpoint


def checkpoint_message(kafka: Kafka, progress: Progress) -> Outgoing:
    return Outgoing(kafka.topics.state, CHECKPOINT, progress.checkpoint(), 0)


def history_messages(kafka: Kafka, changes: Mapping[str, bytes | None]) -> Iterator[Outgoing]:
    return (Outgoing(kafka.topics.state, _HISTORY + name, value, 0) for name, value in changes.items())


def parked_messages(kafka: Kafka, start: int, values: Sequence[bytes], replaced: int) -> Iterator[Outgoing]:
    """Write a window's parked cells in place of the `replaced` messages that held them."""
    for number in range(max(len(values), replaced)):
        value = values[number] if number < len(values) else None
        yield Outgoing(kafka.topics.state, f"{_PARKED}{start}/{number}", value, 0)
