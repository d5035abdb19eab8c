"""Signs that a log was read, but not as its owner would want."""

from collections import Counter, defaultdict

import polars as pl

from helios_stream.analysis.cells import UNKNOWN
from helios_stream.analysis.incidents.known.edges import cdn_of
from helios_stream.logs.advice import shown
from helios_stream.logs.reader import Batch
from helios_stream.settings import Settings
from helios_stream.settings.cdns import CDNS

_SAMPLED = 2000  # Requests of each batch whose clients are looked up.
_LEAST_SAMPLED = 10  # Fewer say nothing about one site among many. A forged Host makes such sites.
_SITES_NAMED = 3
_DOUBTED = 0.1  # A doubt about fewer of the lines is more likely an odd client's doing than the format's.
_YEAR_S = 365 * 86_400


class Cautions:
    """Have it `note` batches, whose reader gives the entity and perhaps the whole `client_ip`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.requests = self._in_1970 = 0
        self._doubts: Counter[str] = Counter()
        self._cdns: dict[str, Counter[str | None]] = defaultdict(Counter)  # Each entity's sampled clients.

    def note(self, batch: Batch) -> None:
        requests = batch.requests
        self.requests += len(requests)
        self._in_1970 += int((requests["#time"] < _YEAR_S).sum())
        for layout in batch.inferred:
            self._doubts.update(dict.fromkeys(layout.doubts, layout.lines))
        if "#client_ip" in requests.columns and requests["#client_ip"].count():
            sample = requests.select(self._settings.entity, "#client_ip")
            sample = sample.gather_every(len(requests) // _SAMPLED + 1).drop_nulls()
            for entity, address, count in sample.group_by(pl.all()).len("#count").iter_rows():
                if entity in self._cdns or len(self._cdns) < self._settings.max_entities:
                    self._cdns[entity][cdn_of(address)] += count

    def messages(self, only: str | None = None) -> list[str]:
        """With `only`, other entities' edges are left out."""
        found = self._edges(only)
        if doubts := [one for one, lines in self._doubts.items() if lines >= _DOUBTED * self.requests]:
            found.append(
                f"The log's layout was inferred, and may be wrong. {' '.join(doubts)} `helios check` prints "
                "it as a --format, which you can correct and pin."
            )
        if 2 * self._in_1970 > self.requests:
            found.append(
                "Most times are in 1970, so the field that was taken for the time may hold a duration or a "
                "count of days. Name the right one with --field timestamp=NAME."
            )
        return found

    def _edges(self, only: str | None) -> list[str]:
        least = min(_LEAST_SAMPLED, sum(own.total() for own in self._cdns.values()) // len(self._cdns or [0]))
        behind: dict[str, list[str]] = defaultdict(list)
        for entity, own in sorted(self._cdns.items(), key=lambda item: (-item[1].total(), item[0])):
            if only in (None, entity) and own.total() >= least and 2 * own[None] < own.total():
                behind[max(CDNS, key=own.__getitem__)].append(entity)
        return [self._advice(cdn, entities) for cdn, entities in behind.items()]

    def _advice(self, name: str, entities: list[str]) -> str:
        cdn, named = CDNS[name], [shown(one, 80) for one in entities if one != UNKNOWN]
        more = f" and {len(named) - _SITES_NAMED} more" if named[_SITES_NAMED:] else ""
        where = f" on {', '.join(named[:_SITES_NAMED])}{more}" if named else ""
        headers = " or ".join(dict.fromkeys([cdn.header, "X-Forwarded-For"]))
        trust = (
            "" if name in self._settings.trusted_proxies else f", and give --trusted-proxies private,{name}"
        )
        return (
            f"Most clients{where} are a CDN's edges ({cdn.title}), so Helios cannot name or follow an "
            f'attacker. Log {headers} (in nginx, "$http_x_forwarded_for" after the user agent){trust}.'
        )
