"""One entity's requests, with those of each finding or incident marked, as rules are drafted from them."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import polars as pl

from helios_stream.analysis.cells import Mask
from helios_stream.analysis.counting import new_dictionary
from helios_stream.analysis.incidents.kind_table import KINDS
from helios_stream.analysis.incidents.known.path_shapes import ASSET, PATH_SHAPES
from helios_stream.analysis.incidents.limits import DAY_S, HOUR_S
from helios_stream.analysis.incidents.signals import LONGEST_AGENT
from helios_stream.review.evidence.selection import Subject
from helios_stream.review.finding import read_time
from helios_stream.review.incidents.index import Listed
from helios_stream.rules import Requests

WAF_FIELDS = ("host", "client_ip", "method", "path", "user_agent", "country")

_SERVED_TO_A_BROWSER = 0.9  # Of its requests. A visitor meets a few dead links, and a scanner far more.
_CLIENT_HOUR = [pl.col("client_ip").cast(pl.String), pl.col("time") // HOUR_S]
_LEAST_CLIENT_HOURS = 20
_ROOM_FOR_TWINS = 1.25  # Like requests are put together only once there are this many times the rows allowed.


class RuleTraffic:
    """Past `most_rows` it keeps a sample, and `gaps` says so.

    The sample is of whole hours of a client, so that a rate limit can still be replayed on it. The marked
    requests and the others are thinned apart, each only if it must be.
    """

    def __init__(self, marks: Mapping[Subject, pl.Expr], known: Iterable[Listed], most_rows: int) -> None:
        self.subjects = {subject: f"#{at}" for at, subject in enumerate(marks)}  # With its column.
        self._marks = [mark.alias(self.subjects[subject]) for subject, mark in marks.items()]
        self._known, self._most_rows = known, most_rows
        self._parts: dict[bool, list[pl.DataFrame]] = {True: [], False: []}
        self._thinning = {True: 1, False: 1}  # By whether they are marked.
        self._is_cut = False
        self._dictionaries = {name: new_dictionary() for name in WAF_FIELDS}

    def add(self, requests: pl.DataFrame) -> None:
        """Take the entity's requests, with each WAF field as `#FIELD`. Add all before asking for any."""
        is_served = (pl.col("#status").cast(pl.Int64, strict=False) < 400).fill_null(True)
        fields = (pl.col(f"#{name}").alias(name) for name in (*WAF_FIELDS, "time"))
        rows = requests.select(*fields, *self._marks, is_served=is_served, count=pl.lit(1, pl.Int64))
        is_marked = rows.select(pl.any_horizontal(self.subjects.values())).to_series()
        for key, parts in self._parts.items():
            parts.append(self._coded(_thinned(rows.filter(is_marked == key), self._thinning[key])))
            if sum(map(len, parts)) > self._most_rows * _ROOM_FOR_TWINS:
                self._reduce(key)

    @property
    def is_empty(self) -> bool:
        return not any(len(part) for parts in self._parts.values() for part in parts)

    @cached_property
    def requests(self) -> Requests:
        return Requests(self._rows)

    def marked(self, subject: Subject) -> Mask:
        found: Mask = self._rows[self.subjects[subject]].to_numpy()
        return found

    def gaps(self) -> list[str]:
        kinds = {False: "the normal requests", True: "the anomaly"}
        return [
            f"Of {kinds[key]}, one client-hour in {one_in:,} was kept."
            for key, one_in in self._thinning.items()
            if one_in > 1
        ] + ["Of the busiest clients, only a part of each hour was kept."] * self._is_cut

    def _reduce(self, is_marked: bool) -> None:
        """No client-hour may fill the table, or a sample would have all of it or nothing."""
        rows = pl.concat(self._parts[is_marked]).group_by(pl.exclude("count")).sum()
        self._parts[is_marked][:] = [rows]
        if len(rows) <= self._most_rows:
            return
        kept = rows.filter(
            pl.int_range(pl.len()).over(_CLIENT_HOUR) <= self._most_rows // _LEAST_CLIENT_HOURS
        )
        self._is_cut |= len(kept) < len(rows)
        while len(kept) > self._most_rows * 3 // 4:
            self._thinning[is_marked] *= 2
            kept = _thinned(kept, self._thinning[is_marked])
        self._parts[is_marked][:] = [kept]
        self._dictionaries = {name: new_dictionary() for name in WAF_FIELDS}  # Without the texts that went.
        for parts in self._parts.values():
            parts[:] = map(self._coded, parts)

    def _coded(self, rows: pl.DataFrame) -> pl.DataFrame:
        """A row then takes some 40 bytes, and keeps no line of the log alive."""
        return rows.with_columns(
            rows[name].cast(pl.String).cast(own) for name, own in self._dictionaries.items()
        )

    @cached_property
    def _rows(self) -> pl.DataFrame:
        """An address is hostile on the days on which an incident names it, but for another browser there."""
        named = [
            (client["address"], day, client.get("user_agent"))
            for incident in self._known
            if KINDS[incident.kind].are_unwanted
            for client in incident.whole()["clients"]
            if not client["shared"]
            for day in range(
                read_time(client["first_seen"]) // DAY_S, read_time(client["last_seen"]) // DAY_S + 1
            )
        ]
        hostile = pl.DataFrame(
            named, {"client_ip": pl.String, "day": pl.Int64, "agents": pl.String}, orient="row"
        )
        hostile = hostile.group_by("client_ip", "day").agg(pl.col("agents").drop_nulls())
        rows = pl.concat([*self._parts[True], *self._parts[False]])
        senders = rows.select("client_ip", "user_agent", "path", "is_served", day=pl.col("time") // DAY_S)
        is_named = rows["client_ip"].cast(pl.String).is_in(hostile["client_ip"].implode())
        suspects = senders.with_row_index().filter(is_named).cast({pl.Categorical: pl.String})
        agents, served = pl.col("agents"), pl.col("is_served")
        is_other = (agents.list.len() > 0) & ~agents.list.contains(
            pl.col("user_agent").fill_null("").str.head(LONGEST_AGENT)
        )
        has_assets = (served & pl.col("path").str.contains(PATH_SHAPES[ASSET])).any()
        is_browser = (has_assets & (served.mean() >= _SERVED_TO_A_BROWSER)).over("client_ip", "user_agent")
        found = suspects.with_columns(is_browser=is_browser).join(hostile, on=["client_ip", "day"])
        found = found.filter(~(is_other & pl.col("is_browser")))
        return rows.with_columns(
            is_hostile=pl.repeat(False, len(rows), eager=True).scatter(found["index"], True)
        )


def _thinned(rows: pl.DataFrame, one_in: int) -> pl.DataFrame:
    return rows.filter(pl.struct(_CLIENT_HOUR).hash() % one_in == 0) if one_in > 1 else rows
