"""Gives a new pipeline a history that was learned elsewhere."""

from collections.abc import Mapping

from helios_stream.live.rank.stored import history_entries, read_state
from helios_stream.stream.claims.claim import new_pace
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.rank.agent import claim_state
from helios_stream.stream.rank.counts_topic import first_checkpoint
from helios_stream.stream.state import state_topic


def has_learned(kafka: Kafka) -> bool:
    checkpoint = state_topic.read_checkpoint(kafka)
    return checkpoint is not None and checkpoint.learned >= 0


def seed_history(kafka: Kafka, entries: Mapping[str, bytes | None], last_window: int) -> bool:
    """Store it, unless the pipeline has learned a window by now. Say whether it was stored.

    This fences the rank agent, if there is one. It begins a new term, and so reads the history.
    """
    claim = claim_state(kafka, new_pace())
    progress = read_state(claim, kafka.settings).checkpoint or first_checkpoint(kafka)
    if progress.learned >= 0:
        return False
    progress.learned = last_window
    claim.commit(history_entries(entries), 0, progress, table=None)
    return True
