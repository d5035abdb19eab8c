"""The alerts that are firing now, for an Alertmanager that may have forgotten them."""

from collections.abc import Callable, Iterable, Mapping

from pydantic import ValidationError

from helios_stream.live.notify.notice import Notice
from helios_stream.live.notify.outbox import PublishedResult
from helios_stream.live.notify.receivers import RENEWAL_GRACE_S, alertmanager_body
from helios_stream.live.state.delays import MAX_WAIT_S
from helios_stream.settings import Settings

# A function that reads published records. It takes each partition's first offset, each partition's end
# offset, and a time. It yields the records between those offsets that were published since that time.
ReadRecords = Callable[[Mapping[int, int], Mapping[int, int], float], Iterable[PublishedResult]]

_ALERTS_IN_A_REQUEST = 64  # Prometheus sends as many in a request.
# While the next window is overdue, each reminder makes an alert last this much longer. That is enough to
# outlast the next three reminders.
_AHEAD_S = 240


def in_requests(alerts: list[object]) -> list[list[object]]:
    return [alerts[at : at + _ALERTS_IN_A_REQUEST] for at in range(0, len(alerts), _ALERTS_IN_A_REQUEST)]


class Firing:
    """For one thread. It reads the alerts from the published records, so any worker can take over."""

    def __init__(self, settings: Settings, read_records: ReadRecords) -> None:
        self._settings, self._read_records = settings, read_records
        self._lifetime_s = settings.window + RENEWAL_GRACE_S
        self._position: dict[int, int] = {}
        # For each entity whose latest record has alerts: when that record was published, and its notice.
        self._latest: dict[str, tuple[float, Notice]] = {}
        self._last_window = 0.0

    def bodies(self, sent_to: dict[int, int], now: float) -> list[list[object]]:
        """Request bodies that repeat the alerts that are firing.

        For each of this worker's partitions, `sent_to` has the first offset that has yet to be sent. An alert
        keeps the end time that it was first sent with, unless the next window is overdue.
        """
        if sent_to.keys() != self._position.keys():
            self._position, self._latest = dict.fromkeys(sent_to, 0), {}
        since = now - self._lifetime_s - MAX_WAIT_S
        for record in self._read_records(self._position, sent_to, since):
            self._take(record)
        self._position = sent_to
        self._latest = {entity: one for entity, one in self._latest.items() if one[0] > since}
        alerts = []
        for sent_at, notice in self._latest.values():
            if notice.window_start.timestamp() >= self._last_window:
                sent_at = max(sent_at, now + _AHEAD_S - self._lifetime_s)
            if sent_at + self._lifetime_s > now:
                alerts += alertmanager_body(notice, self._settings.app_id, sent_at)
        return in_requests(alerts)

    def _take(self, record: PublishedResult) -> None:
        try:
            notice = Notice.model_validate_json(record.value or b"")
        except ValidationError:  # The notifier has already logged this.
            return
        if not notice.is_current(record.published_at, self._settings):
            return
        self._last_window = max(self._last_window, notice.window_start.timestamp())
        if notice.alerts:
            self._latest[notice.entity] = (record.published_at, notice)
        else:
            self._latest.pop(notice.entity, None)
