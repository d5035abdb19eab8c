"""One entity's requests, with those of each finding or incident marked, as rules are drafted from them."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import polars as pl

from helios_stream.analysis.cells import Mask
from helios_stream.analysis.incidents.limits import DAY_S, HOUR_S
from helios_stream.review.evidence.selection import Selection, Subject
from helios_stream.review.finding import read_time
from helios_stream.review.incidents.index import Listed
from helios_stream.rules import Requests

WAF_FIELDS = ("host", "client_ip", "method", "path", "user_agent", "country")

# A crawler is no attacker, and whoever was served a secret may have done no more.
_INNOCENT_KINDS = ("crawl", "exposure")
_MOST_THINNING = 1 << 20


class RuleTraffic:
    """Past `most_rows` it keeps a sample, and `thinning` says one in how many.

    The sample is of whole hours of a client, so that a rate limit can still be replayed on it. The marked
    requests and the others are thinned apart, each only if it must be.
    """

    def __init__(
        self, selections: Mapping[Subject, Selection], known: Iterable[Listed], most_rows: int
    ) -> None:
        self._selections = {subject: (f"#{at}", one) for at, (subject, one) in enumerate(selections.items())}
        self._known, self._most_rows = known, most_rows
        self._parts: dict[bool, list[pl.DataFrame]] = {True: [], False: []}
        self.thinning = {True: 1, False: 1}  # By whether they are marked.

    def add(self, requests: pl.DataFrame) -> None:
        """Take the entity's requests, with each WAF field as `#FIELD`. Add all before asking for any."""
        marks = [select(requests).alias(name) for name, select in self._selections.values()]
        is_served = (pl.col("#status").cast(pl.Int64, strict=False) < 400).fill_null(True)
        fields = (pl.col(f"#{name}").alias(name) for name in (*WAF_FIELDS, "time"))
        rows = requests.select(*fields, *marks, is_served=is_served).group_by(pl.all()).len("count")
        is_marked = pl.any_horizontal(one.name for one in marks)
        for key, parts in self._parts.items():
            parts.append(_thinned(rows.filter(is_marked == key), self.thinning[key]))
            while sum(map(len, parts)) > self._most_rows and self.thinning[key] < _MOST_THINNING:
                self.thinning[key] *= 2
                parts[:] = [_thinned(pl.concat(parts), self.thinning[key])]

    @property
    def is_empty(self) -> bool:
        return not any(len(part) for parts in self._parts.values() for part in parts)

    @cached_property
    def requests(self) -> Requests:
        return Requests(self._rows)

    def marked(self, subject: Subject) -> Mask:
        found: Mask = self._rows[self._selections[subject][0]].to_numpy()
        return found

    @cached_property
    def _rows(self) -> pl.DataFrame:
        """An address is hostile on the days on which an incident names it."""
        days = {
            (client["address"], day)
            for incident in self._known
            if incident.kind not in _INNOCENT_KINDS
            for client in incident.whole()["clients"]
            if not client["shared"]
            for day in range(
                read_time(client["first_seen"]) // DAY_S, read_time(client["last_seen"]) // DAY_S + 1
            )
        }
        hostile = pl.DataFrame(list(days), {"client_ip": pl.String, "day": pl.Int64}, orient="row")
        rows = pl.concat([*self._parts[True], *self._parts[False]]).with_columns(day=pl.col("time") // DAY_S)
        rows = rows.join(hostile.with_columns(is_hostile=True), on=["client_ip", "day"], how="left")
        return rows.with_columns(pl.col("is_hostile").fill_null(False)).sort("time", *WAF_FIELDS)


def _thinned(rows: pl.DataFrame, one_in: int) -> pl.DataFrame:
    return (
        rows.filter(pl.struct("client_ip", pl.col("time") // HOUR_S).hash() % one_in == 0)
        if one_in > 1
        else rows
    )
