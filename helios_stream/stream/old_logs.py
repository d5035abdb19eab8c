"""`run --history`: a new pipeline learns each entity's past from files, as `scan` would."""

import glob
import logging
import math
import threading
import time
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from statistics import median_high

import polars as pl
from confluent_kafka import KafkaException

from helios_stream.analysis.alerts import History
from helios_stream.analysis.cells import UNKNOWN
from helios_stream.analysis.records import iso
from helios_stream.analysis.wording import counted
from helios_stream.errors import HeliosError, SettingsError
from helios_stream.logs.reader import Reader
from helios_stream.scanning.file_scan import FileScan
from helios_stream.stream.count.sample import oldest_lines
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.rank.seeding import has_learned, seed_history
from helios_stream.stream.state.decision_topics import VerdictTopic

log = logging.getLogger(__name__)

_ATTEMPTS = 3  # Storing the history can fail, as workers that start together fence each other.


def learn_from_files(kafka: Kafka, topic: str, reader: Reader, stop: threading.Event) -> None:
    """Learn the alerts' history from the files of --history, and store it.

    It does nothing once the pipeline has learned a window, so the setting can stay after the files are gone.
    Only windows from before the log topic begins are learned. Later windows come from the topic, so no window
    is learned twice.
    """
    settings = kafka.settings
    if has_learned(kafka):
        log.info(
            "%s has a history already, so --history is not read. `helios reset` clears it.", settings.app_id
        )
        return

    def check_stop() -> None:
        if stop.is_set():
            raise HeliosError("Stopped before --history was read. Nothing was stored: run it again.")

    scan = FileScan(_expanded(settings.history), settings.replace(verdicts=None))
    with closing(VerdictTopic(kafka)) as verdicts:
        scan.verdicts = verdicts.all()
    log.info("Reading %s for --history.", counted(len(scan.paths), "file"))
    scan.count(check_stop)
    history, starts = History(max_entities=settings.max_entities), []
    oldest = _oldest_requests(kafka, topic, reader)
    before = _topic_start(oldest) // settings.window * settings.window
    for closed in scan.close_windows(history, before):
        starts.append(closed.start)
        check_stop()
    for warning in [*scan.files.damage, *scan.warnings()]:
        log.warning("In --history: %s", warning)
    if starts and len(oldest) and not any(entity in history for entity in oldest[settings.entity]):
        problem = f"No {settings.entity} in --history is among the first of the log topic."
        if len(history) == 1 and UNKNOWN in history:
            # Refuse a history that names no entity. Once stored, it would keep a better history from being
            # learned.
            raise SettingsError(
                f"{problem} The files name none: give --site, or files in the topic's format."
            )
        log.warning("%s Check that these are the right files.", problem)
    if not starts:
        log.warning(
            "Nothing in --history is from before %s, where the log topic begins. Check the files' times.",
            iso(before),
        )
    elif _store(kafka, history, starts[-1]):
        log.info(
            "Learned the past of %s from %s, %s to %s.",
            *(counted(len(history), "entity", "entities"), counted(len(starts), "window")),
            *(iso(starts[0]), iso(starts[-1] + settings.window)),
        )
    else:
        log.warning(
            "Another worker has given the pipeline a history in the meantime, so this one is not used."
        )


def _expanded(patterns: Iterable[Path]) -> list[str]:
    """Expand wildcards, as no shell does that for a path from a variable or a settings file."""
    paths = []
    for pattern in patterns:
        found = [str(pattern)] if pattern.exists() else sorted(glob.glob(str(pattern)))  # noqa: PTH207
        if not found:
            raise SettingsError(f"No file or folder matches --history {pattern}.")
        paths += found
    return paths


def _oldest_requests(kafka: Kafka, topic: str, reader: Reader) -> pl.DataFrame:
    oldest = oldest_lines(kafka, topic)
    requests = reader.read(oldest.lines, {}, oldest.partitions).requests
    return requests.with_columns(oldest.partitions.gather(requests["#line"]).alias("#partition"))


def _topic_start(oldest: pl.DataFrame) -> int:
    """The time at which the log topic begins. It is never later than the clock.

    It is the median of the partitions' starts, not the earliest, as a time that is too late does less harm
    than a time that is too early.
    """
    starts = [median_high(times) for times in oldest.group_by("#partition").agg("#time")["#time"].to_list()]
    return int(min(median_high(starts or [math.inf]), time.time()))


def _store(kafka: Kafka, history: History, last_window: int) -> bool:
    entries = history.changes()
    for _ in range(_ATTEMPTS - 1):
        try:
            return seed_history(kafka, entries, last_window)
        except KafkaException as failure:
            log.warning(
                "Kafka interrupted storing the history, which begins again: %s.", kafka.explain(failure)
            )
            time.sleep(1)
    return seed_history(kafka, entries, last_window)
