"""Decides when one entity is judged, replayed, stored, and unloaded from memory. The clock is handed in."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import orjson

from helios_stream.analysis.incidents.limits import HOUR_S, MINUTE_S
from helios_stream.analysis.incidents.signals import STEP_S
from helios_stream.analysis.verdicts import Verdict, by_precedence
from helios_stream.live.watch.announcer import Announcer
from helios_stream.live.watch.entity_time import EARLIEST, LATEST, EntityTime
from helios_stream.live.watch.live_watch import Job, LiveWatch
from helios_stream.live.watch.signal_table import Piece
from helios_stream.live.watch.stored import EntityState, digest
from helios_stream.settings import Settings

# An incident that only grows is published this often. A stale watch is replayed at most this often.
REPUBLISH_S = 30
# Storing a watch is planned this long after its first unstored signal. After a crash, the next engine must
# judge this much again, plus the lateness.
STORE_AFTER_S = 8 * MINUTE_S
# Storing is planned sooner after this many signals, which the next engine judges in under ten seconds.
_STORE_AFTER_SIGNALS = 200_000

# Judging stays this far behind the entity's time, to allow for shippers' uneven delays. The horizon adds to
# the margin, as it is a second or two old.
_JITTER_S = 1
# A late signal is put in its place if it is within --lateness of the entity's newest signal. For this,
# --lateness is kept between these bounds.
_LEAST_LATENESS_S, _MOST_LATENESS_S = 2 * MINUTE_S, HOUR_S
_MARGIN_S = 3 * STEP_S  # Allows for a site's newest request being a little behind the site's time.
# An entity may replay this many signals a second, on average. That takes under a tenth of a core.
_REPLAYED_IN_A_SECOND = 1000
# Old signals that span more time than this are taken for a backlog, which may come in any order.
_BACKLOG_S = 10 * MINUTE_S
_SLEEP_AFTER_S = 2 * MINUTE_S
# An entity is established once it has had this many signals. With fewer it has little to lose, and may be a
# forged Host header.
_ESTABLISHED_SIGNALS = 1000


class Moment(NamedTuple):
    now: float
    sure_at: float  # Every line that was written before this time has arrived.
    is_overdue: bool  # Whether `sure_at` is long past, which means that counting is held up.


class _Unstored(NamedTuple):
    offset: int
    since: float
    signals_before: int


class Entity:
    def __init__(
        self, state: EntityState, announcer: Announcer, watch: LiveWatch, settings: Settings, now: float
    ) -> None:
        self.state, self.announcer, self.watch = state, announcer, watch
        self._lateness_s = min(max(settings.lateness_s, _LEAST_LATENESS_S), _MOST_LATENESS_S)
        self._sure = EntityTime()  # The entity's time as it was at the horizon.
        self._unsure = deque([(now, state.time)])
        self._unstored: _Unstored | None = None
        # Set while the watch is waiting to be stored: the clock's time when that was planned, and the step
        # that the watch had then reached.
        self._plan: tuple[float, int] | None = None
        self._worked_at = self._replayed_at = self._announced_at = 0.0
        self._has_unannounced = False

    @property
    def unstored_from(self) -> int | None:
        """The first offset of the journal with signals of this entity that are not yet stored, or None."""
        if self._unstored and self.state.offset > self._unstored.offset:
            self._unstored = self._plan = None
        return self._unstored.offset if self._unstored else None

    @property
    def is_established(self) -> bool:
        return self.state.signals >= _ESTABLISHED_SIGNALS

    def hear(self, piece: Piece, last_s: int, read_at: float, now: float) -> None:
        """`read_at` is earlier than `now` for a signal that an earlier engine read."""
        if self.unstored_from is None:
            self._unstored = _Unstored(piece.offset, now, self.state.signals)
        self.state.signals += piece.signals
        before, self.state.time = self.state.time, self.state.time.after(last_s, read_at)
        if before.is_fast(read_at) and not self.state.time.is_fast(read_at):
            # The entity's clock was fast, and has been put right.
            self._sure, self.watch.judged_s = EntityTime(), EARLIEST
            self._unsure.clear()
            self.watch.invalidate()
        if self._unsure and self._unsure[-1][0] == now:
            self._unsure.pop()
        self._unsure.append((now, self.state.time))
        self.watch.note(piece)

    def use(self, verdicts: Sequence[Verdict]) -> None:
        own = self.watch.verdicts = by_precedence(verdicts, self.state.entity)
        name = digest(orjson.dumps([one.to_dict() for one in own])) if own else ""
        if name != self.state.verdicts and (self.watch.is_loaded or self.state.wake_s is not None):
            self.watch.invalidate()
        self.state.verdicts = name

    def next_job(self, moment: Moment) -> Job | None:
        watch, now = self.watch, moment.now
        if (until_s := self._until(moment)) <= EARLIEST:
            return None
        if self.unstored_from is not None and self._plan is None:
            self._plan_storing(now)
        elif self._plan and moment.sure_at >= self._plan[0] + self._lateness_s + _MARGIN_S:
            settle_s = min(self._plan[1], self._certain_s(moment))
            return None if watch.store_copy(settle_s) else self._replay(until_s, now, min(settle_s, until_s))
        is_due = watch.wake_s <= max(until_s, watch.until_s)
        pause_s = max(REPUBLISH_S, watch.replayed / _REPLAYED_IN_A_SECOND)
        if watch.is_stale and _has_passed(pause_s, self._replayed_at, now):
            self._replayed_at = now
            return self._replay(until_s, now)
        if not watch.is_loaded:
            return self._replay(until_s, now) if is_due else None
        announces_all = _has_passed(REPUBLISH_S, self._announced_at, now)
        if is_due or (announces_all and self._has_unannounced):
            self._worked_at, self._has_unannounced = now, not announces_all
            self._announced_at = now if announces_all else self._announced_at
            return watch.go_on(until_s, now, announces_all)
        is_busy = self._unstored or watch.is_stale or self._has_unannounced
        if not is_busy and _has_passed(_SLEEP_AFTER_S, self._worked_at, now):
            watch.unload()
        return None

    def drain(self, moment: Moment) -> Job | None:
        """The job that judges the entity as `scan` does at the end of a log.

        Return None if its watch is unloaded and has nothing left to judge.
        """
        watch = self.watch
        self._until(moment)
        if self.unstored_from is not None:
            return self._replay(LATEST, moment.now, self._certain_s(moment))
        if watch.is_loaded or watch.is_stale or watch.waiting_s < LATEST or self.state.wake_s == EARLIEST:
            return self._replay(LATEST, moment.now)
        return None

    def _until(self, moment: Moment) -> int:
        """The time up to which the entity may be judged now. It is always the start of a step."""
        now, sure_at, is_overdue = moment
        while self._unsure and not sure_at < self._unsure[0][0] <= now:  # The clock may have been put back.
            self._sure = self._unsure.popleft()[1]
        time_s = self._sure.at(sure_at) if self._sure.newest(sure_at) > EARLIEST else EARLIEST
        newest_s = self.state.time.newest(now)
        if is_overdue and (self.watch.waiting_s > newest_s - _BACKLOG_S or newest_s > now - _BACKLOG_S):
            # Counting is held up, and it is better to publish now and revise later than to wait. But go only
            # a little past the newest request, as the site may not really be silent.
            time_s = max(time_s, min(self.state.time.at(now), newest_s + 2 * _MARGIN_S))
        return _step_of(time_s - _JITTER_S)

    def _plan_storing(self, now: float) -> None:
        """Plan to store the watch, if its unstored signals are old enough or many enough.

        The watch as it is now is stored later, once the lateness has passed both by the clock and in the log.
        """
        assert self._unstored
        watch, (_, since, signals_before) = self.watch, self._unstored
        is_much = self.state.signals - signals_before > max(_STORE_AFTER_SIGNALS, watch.stored_signals)
        if watch.is_loaded and (is_much or _has_passed(STORE_AFTER_S, since, now)):
            self._plan = (now, watch.until_s)
            watch.take_copy()

    def _certain_s(self, moment: Moment) -> int:
        return max(_step_of(self._sure.newest(moment.sure_at) - self._lateness_s), EARLIEST)

    def _replay(self, until_s: int, now: float, settle_s: int | None = None) -> Job:
        self._worked_at = self._announced_at = now
        self._has_unannounced = False
        return self.watch.replay(until_s, now, settle_s)


def _step_of(time_s: int) -> int:
    return time_s // STEP_S * STEP_S


def _has_passed(length_s: float, since: float, now: float) -> bool:
    """Whether `length_s` has passed. It is also true if the clock has been put back by that much."""
    return abs(now - since) >= length_s
