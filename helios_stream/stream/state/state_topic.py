"""The compacted state topic, which only the rank agent writes.

checkpoint              the progress
history/NAME            an entry of the alerts' history
parked/START/NUMBER     the cells of a window that has been open for long, as a counts message
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from helios_stream.live.state.progress import Progress
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.kafka.transactions import Outgoing
from helios_stream.stream.state.changelog_topic import CHECKPOINT, Changelog

_HISTORY, _PARKED = "history/", "parked/"


@dataclass
class State:
    checkpoint: Progress | None = None
    history: dict[str, bytes] = field(default_factory=dict)
    parked: list[bytes] = field(default_factory=list)


def changelog(kafka: Kafka, heartbeat: Callable[[], None] = lambda: None) -> Changelog:
    return Changelog(kafka, kafka.topics.state, 0, heartbeat)


def to_state(kafka: Kafka, messages: Iterable[tuple[str, bytes | None]]) -> State:
    """Raises if the state is from a newer version or from other settings."""
    entries: dict[str, bytes] = {}
    for key, value in messages:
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


def read_state(kafka: Kafka) -> State:
    """As it stands now."""
    topic = changelog(kafka)
    return to_state(kafka, topic.read(topic.find_end()))


def read_checkpoint(kafka: Kafka, any_settings: bool = False) -> Progress | None:
    value = changelog(kafka).checkpoint()
    return decode_checkpoint(kafka, value, any_settings) if value else None


def decode_checkpoint(kafka: Kafka, value: bytes, any_settings: bool = False) -> Progress:
    """Raises SettingsError if it was made with other settings, unless any will do."""
    checkpoint = Progress.decode(value, f"The checkpoint in the topic {kafka.topics.state}")
    if not any_settings:
        checkpoint.check(kafka.settings)
    return checkpoint


def history_messages(kafka: Kafka, changes: Mapping[str, bytes | None]) -> Iterator[Outgoing]:
    return (Outgoing(kafka.topics.state, _HISTORY + name, value, 0) for name, value in changes.items())


def parked_messages(kafka: Kafka, start: int, values: Sequence[bytes], replaced: int) -> Iterator[Outgoing]:
    """Write a window's parked cells in place of the `replaced` messages that held them."""
    for number in range(max(len(values), replaced)):
        value = values[number] if number < len(values) else None
        yield Outgoing(kafka.topics.state, f"{_PARKED}{start}/{number}", value, 0)
