"""The compacted state topic: the rank engine's changelog. Anyone may read its checkpoint."""

from helios_stream.live.state.progress import Progress
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.state.changelog_topic import ChangelogTopic


def read_checkpoint(kafka: Kafka, any_settings: bool = False) -> Progress | None:
    value = ChangelogTopic(kafka, kafka.topics.state).checkpoint()
    return decode_checkpoint(kafka, value, any_settings) if value else None


def decode_checkpoint(kafka: Kafka, value: bytes, any_settings: bool = False) -> Progress:
    """Raises SettingsError if it was made with other settings, unless any will do."""
    checkpoint = Progress.decode(value, f"The checkpoint in the topic {kafka.topics.state}")
    if not any_settings:
        checkpoint.check(kafka.settings)
    return checkpoint
