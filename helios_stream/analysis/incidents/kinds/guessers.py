"""What is remembered of one client's tries at a login, and of all who try there."""

from dataclasses import dataclass, field
from itertools import pairwise

from helios_stream.analysis.incidents.clients import MEMORY_S
from helios_stream.analysis.incidents.kinds.login_tries import ONWARDS, QUICK_TRIES, REJECTIONS, Try
from helios_stream.analysis.incidents.known.logins import WORDPRESS
from helios_stream.analysis.incidents.limits import HOUR_S, MINUTE_S, FadingCount
from helios_stream.analysis.incidents.signals import Signal

# People give up or reset their password well before this. One at a real browser gets twice the patience.
ENOUGH, ENOUGH_IF_BROWSER = 10, 20
# Tries are regular if the upper quartile of their gaps is at most this many times the lower.
_REGULAR = 1.2
# Up to this many wrong passwords do not count against a client that then signs in. With no limit, a guesser
# could clear itself by signing in to an account of its own.
_SLIPS = 5
_MOST_HELD = 25  # More than any bar above.

# Spread guessing takes this many clients that only fail and load no assets, and one more for every two that
# pass. Of real users, far fewer give up.
SPREAD_CLIENTS, _SPREAD_SHARE = 20, 0.5
_SHARED_WEIGHT = 0.5  # Behind a CDN, a user may fail through one edge and pass through the next.
_HALF_LIVES_S = (12 * HOUR_S, 10 * MINUTE_S)  # For a trickle, and for a burst at a busy login.

FAILING, UNCOUNTED, PASSING = -1, 0, 1


@dataclass(slots=True)
class Guesser:
    """One client at one login. The first `listed` of its `held` tries are in its incident."""

    login: str
    is_shared: bool
    last_s: int = 0
    held: list[Signal] = field(default_factory=list)
    listed: int = 0
    statuses: dict[int, int] = field(default_factory=dict)  # Of the tries that did not pass.
    incident: str = ""
    is_accused: bool = False  # For its own tries, and not only as one of many.
    counts_as: int = UNCOUNTED  # Among the login's clients.
    has_reached: bool = False  # The login exists.
    is_undecided: bool = False  # Its last try may have passed.
    is_challenged: bool = False  # Its last try was at HTTP's own login.
    is_linked: bool = False  # Its last try came from a page of the site.
    has_passed: bool = False

    @property
    def failures(self) -> int:
        return sum(self.statuses.values())

    def tries(self, within_s: int = MEMORY_S) -> int:
        return sum(one.requests for one in self.held if self.last_s - one.first_s <= within_s)

    def hold(self, signal: Signal, found: Try) -> None:
        kept = [one for one in self.held[-_MOST_HELD:] if signal.first_s - one.last_s <= MEMORY_S]
        self.held, self.listed = [*kept, signal], max(self.listed - (len(self.held) - len(kept)), 0)
        self.statuses[signal.status] = self.statuses.get(signal.status, 0) + signal.requests
        self.has_reached, self.is_undecided = self.has_reached or found.exists, not found.has_failed
        self.is_challenged = signal.status == 401 and signal.method != "POST"

    def excuse_slips(self) -> None:
        self.held = self.held[: -_SLIPS - self.is_undecided]
        self.is_undecided, self.has_passed = False, True

    def has_tried_enough(self, found: Try, is_browser: bool) -> bool:
        if found.within_s:
            # A form that always redirects is used that often only by a monitor, and then like clockwork.
            is_form = bool(self.held[-1].login) and self.held[-1].status in ONWARDS and not is_browser
            return (
                self.tries(MEMORY_S if is_form and not self._is_regular() else found.within_s) >= QUICK_TRIES
            )
        return self.tries() >= (ENOUGH_IF_BROWSER if is_browser else ENOUGH)

    def is_let_in(self, signal: Signal, found: Try) -> bool:
        """Whether a client that was turned away now gets what a user gets who logs in."""
        was_turned_away = bool(self.statuses.keys() & {200, *REJECTIONS})
        if found.has_failed or not found.exists or not was_turned_away or signal.status in self.statuses:
            return False
        return signal.status in ONWARDS or (200 <= signal.status < 300 and signal.login != WORDPRESS)

    def _is_regular(self) -> bool:
        gaps = sorted(later.first_s - one.first_s for one, later in pairwise(self.held))
        return not gaps or gaps[len(gaps) * 3 // 4] <= _REGULAR * gaps[len(gaps) // 4]


def _counts() -> list[FadingCount]:
    return [FadingCount(half_life_s) for half_life_s in _HALF_LIVES_S]


@dataclass(slots=True)
class Login:
    """Counts clients, not tries."""

    failing: list[FadingCount] = field(default_factory=_counts)
    passing: list[FadingCount] = field(default_factory=_counts)
    passes_without_assets: FadingCount = field(default_factory=lambda: FadingCount(MEMORY_S))
    passes_without_link: FadingCount = field(default_factory=lambda: FadingCount(MEMORY_S))  # Nor assets.
    has_linked_users: bool = False
    waiting: dict[str, int] = field(default_factory=dict)  # Failing clients in no incident, and since when.

    def clients(self, now_s: int) -> float:
        return self.failing[0].at(now_s) + self.passing[0].at(now_s)

    def count(self, guesser: Guesser, counts_as: int) -> None:
        for side, counts in ((FAILING, self.failing), (PASSING, self.passing)):
            if change := (counts_as == side) - (guesser.counts_as == side):
                weight = _SHARED_WEIGHT if guesser.is_shared and side == FAILING else 1
                for count in counts:
                    count.add(weight * change, guesser.last_s)
        guesser.counts_as = counts_as

    def note_pass(self, guesser: Guesser, is_browser: bool) -> None:
        self.has_linked_users |= guesser.is_linked
        self.passes_without_assets.add(not is_browser, guesser.last_s)
        self.passes_without_link.add(not (is_browser or guesser.is_linked), guesser.last_s)

    def take_attackers(self, now_s: int) -> list[str]:
        """The waiting clients that belong to a spread attack, if there is one."""
        for failing, passing in zip(self.failing, self.passing, strict=True):
            if failing.at(now_s) >= SPREAD_CLIENTS + _SPREAD_SHARE * passing.at(now_s):
                waiting, self.waiting = self.waiting, {}
                return [key for key, time_s in waiting.items() if now_s - time_s <= 2 * failing.half_life_s]
        return []
