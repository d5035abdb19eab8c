"""Follow an excess through time: when it is new, when it recurs, and when it is accepted."""

from collections.abc import Collection, Sequence

from helios_stream.analysis.alerts.entity_history import (
    DAY_S,
    HOUR_S,
    LEARNING_WINDOWS,
    MOST_EPISODES,
    Episode,
)

_PAUSE_S = 900  # Tools pause between runs, and with short windows each run would be a new alert.
_SMOOTHING = 0.25  # An episode's rate is that of its last four windows or so, not of one noisy window.
_PUNCTUAL_DAYS = 2  # The same time of day, twice before, is seldom chance.
_ANY_TIME_DAYS = 3  # Without a fixed time, it takes one more day to call it routine.
_GROWTH = 2  # A routine run varies in size, but one that has doubled is news again.
_KEPT_S = 15 * DAY_S  # Two runs of a weekly job.


def running(episodes: Sequence[Episode], window_start: int, window_s: int) -> dict[int, Episode]:
    """Give the episodes that this window would continue, by key. A short pause does not end one."""
    since_s = window_start - window_s - max(window_s, _PAUSE_S)
    return {episode.key: episode for episode in episodes if episode.last_s >= since_s}


def extend(begun: Episode | None, key: int, window_start: int, observed: float, excess: float) -> Episode:
    if begun is None:
        return Episode(key, window_start, window_start, observed, excess)
    excess = begun.excess + _SMOOTHING * (excess - begun.excess)
    return Episode(key, begun.first_s, window_start, max(begun.peak, observed), excess)


def is_accepted(episode: Episode, window_s: int) -> bool:
    """Tell whether the excess has lasted long enough to become normal from the next window on."""
    return episode.last_s + window_s - episode.first_s >= max(DAY_S, LEARNING_WINDOWS * window_s)


def is_recurring(episodes: Sequence[Episode], now: Episode, observed: float, window_s: int) -> bool:
    """Tell whether the pattern has come at about this size on enough earlier days.

    A job that keeps its time of day needs fewer of them than a crawler that comes when it likes.
    """
    slack_s = max(window_s, HOUR_S)
    days, punctual_days = set(), set()
    for old in episodes:
        days_ago, into_s = divmod(now.last_s - old.first_s + slack_s, DAY_S)
        if old.key == now.key and old.first_s < now.first_s and days_ago and observed <= _GROWTH * old.peak:
            days.add(days_ago)
            if into_s <= old.last_s - old.first_s + 2 * slack_s < DAY_S:
                punctual_days.add(days_ago)
    return len(punctual_days) >= _PUNCTUAL_DAYS or len(days) >= _ANY_TIME_DAYS


def record(episodes: Sequence[Episode], current: Collection[Episode], window_start: int) -> list[Episode]:
    replaced = {(episode.key, episode.first_s) for episode in current}
    kept = [e for e in episodes if (e.key, e.first_s) not in replaced and window_start - e.last_s < _KEPT_S]
    return [*kept, *current][-MOST_EPISODES:]
