"""Which requests belong to incidents, and to clients or paths that are followed."""

from collections.abc import Iterator, Sequence

import polars as pl

from helios_stream.analysis.incidents.kind_table import KINDS
from helios_stream.analysis.incidents.known.path_shapes import ASSET
from helios_stream.analysis.incidents.published import LISTED_CLIENTS, PublishedClient
from helios_stream.analysis.incidents.signals import KNOWN_STATUS, LONGEST_AGENT, with_marks
from helios_stream.analysis.incidents.text import normal_paths
from helios_stream.review.finding import Finding, read_time
from helios_stream.review.incidents.followed import Followed
from helios_stream.review.incidents.index import Listed
from helios_stream.settings import Settings

Subject = Finding | Listed | Followed

_SUBJECT = {"#subject": pl.UInt32}
_MEMBERS = _SUBJECT | {"#row": pl.UInt32}
_INCIDENTS = pl.Schema(
    _SUBJECT
    | dict.fromkeys(["entity", "sends"], pl.String)
    | dict.fromkeys(["since_s", "until_s", "clients"], pl.Int64)
    | {"has_all_paths": pl.Boolean, "statuses": pl.List(pl.Int64)}
)
_CLIENTS = _SUBJECT | {"address": pl.String, "first_s": pl.Int64, "last_s": pl.Int64, "only": pl.String}
_PATHS = _SUBJECT | {"method": pl.String, "normal": pl.String, "status": pl.Int64}
_AGENTS = _SUBJECT | {"agent": pl.String}

_TIME, _SENDS, _STATUS = pl.col("#time"), pl.col("sends"), pl.col("status")
_IS_DURING = _TIME.is_between("since_s", "until_s")
# What else a named client sends, beyond the listed paths. The table of kinds says which case applies.
_IS_LIKE = (
    pl.when(_SENDS == "unserved").then((_STATUS >= 400) | pl.col("statuses").list.contains(_STATUS))
    .when(_SENDS == "login tries").then(pl.col("login") != "")
    .when(_SENDS == "served secrets").then((pl.col("secret") != "") & _STATUS.is_in([200, 206]))
    .otherwise(pl.col("shape") != ASSET)
)  # fmt: skip


class Selection:
    """An incident lists its clients and its paths, but not its requests. They are those that fit both lists.

    Where a list was cut short, the other and the incident's kind decide. Subjects go by their places.
    """

    def __init__(self, subjects: Sequence[Listed | Followed], settings: Settings) -> None:
        self._settings = settings
        self._followed = {at: one for at, one in enumerate(subjects) if isinstance(one, Followed)}
        incidents, clients, paths, agents = [], [], [], set()
        for at, listed in enumerate(subjects):
            if isinstance(listed, Listed):
                whole = listed.whole()
                own = [(at, one["method"] or "", one["path"], one["status"] or 0) for one in whole["paths"]]
                has_all_paths = sum(one["requests"] for one in whole["paths"]) >= listed.requests
                sends = KINDS[listed.kind].requests
                facts = (listed.entity, sends, listed.first_s, listed.last_s, len(whole["clients"]))
                incidents.append((at, *facts, has_all_paths, list({one[-1] for one in own})))
                clients += [(at, *_client(one)) for one in whole["clients"]]
                agents |= {(at, one["user_agent"]) for one in whole["clients"] if "user_agent" in one}
                paths += own
        self._incidents = pl.DataFrame(incidents, _INCIDENTS, orient="row")
        self._clients = pl.DataFrame(clients, _CLIENTS, orient="row")
        self._paths = pl.DataFrame(paths, _PATHS, orient="row").unique().with_columns(is_listed=True)
        self._agents = pl.DataFrame(list(agents), _AGENTS, orient="row").with_columns(is_alike=True)

    def members(self, requests: pl.DataFrame) -> pl.DataFrame:
        """Pair each `#subject` with each `#row` of its own. Requests have that, `#time` and `#FIELD`."""
        found = [pl.DataFrame(schema=_MEMBERS)]
        for at, followed in self._followed.items():
            rows = _is_followed(requests, followed).arg_true()
            found.append(pl.select(pl.lit(at, pl.UInt32).alias("#subject"), rows.alias("#row")))
        if len(self._incidents) and len(sent := pl.concat(self._sent(requests)).collect()):
            found.append(self._fitting(sent, requests))
        return pl.concat(found)

    def _sent(self, requests: pl.DataFrame) -> Iterator[pl.LazyFrame]:
        """The requests that may be from each incident's clients, and whether it names their sender."""
        incidents = self._incidents.select(
            "#subject", "entity", "sends", "since_s", "until_s", "clients"
        ).filter(pl.col("since_s") <= requests["#time"].max(), pl.col("until_s") >= requests["#time"].min())
        senders = (
            requests.lazy()
            .filter(pl.col("#path").is_not_null())
            .select(
                "#row",
                _TIME,
                entity=pl.col(self._settings.entity),
                address="#client_ip",
                agent=pl.col("#user_agent").fill_null("").str.head(LONGEST_AGENT),
            )
        )
        clients = self._clients.join(incidents, on="#subject").lazy()
        named = senders.join(clients, on=["entity", "address"]).filter(
            _IS_DURING,
            _TIME.is_between("first_s", "last_s"),
            pl.col("only").fill_null(pl.col("agent")) == pl.col("agent"),
        )
        yield named.select(*_MEMBERS, is_named=True)
        if requests["#client_ip"].has_nulls():
            unknown = senders.filter(pl.col("address").is_null()).join(incidents.lazy(), on="entity")
            yield unknown.filter(_IS_DURING).select(*_MEMBERS, is_named=pl.col("clients") == 0)
        if len(cut := incidents.filter(pl.col("clients") >= LISTED_CLIENTS)):
            # Beyond the list, visitors ask for a flooded page too. Only guessers change agents all the time.
            yield (
                senders.join(cut.lazy(), on="entity")
                .filter(_IS_DURING, pl.col("address").is_not_null())
                .join(clients, on=["#subject", "address"], how="anti")
                .join(self._agents.lazy(), on=list(_AGENTS), how="left")
                .filter(pl.col("is_alike") | (_SENDS == "login tries"))
                .select(*_MEMBERS, is_named=False)
            )

    def _fitting(self, sent: pl.DataFrame, requests: pl.DataFrame) -> pl.DataFrame:
        rows = sent["#row"].unique()
        texts = (pl.col(f"#{name}").fill_null("").alias(name) for name in ("method", "path", "query"))
        asked = requests.select("#method", "#path", "#query", "#status")[rows].select(
            rows, *texts, status=KNOWN_STATUS
        )
        is_listed = pl.col("is_listed").is_not_null()
        fits = is_listed | (~pl.col("has_all_paths") & pl.col("is_named") & _IS_LIKE)
        return (
            sent.lazy()
            .join(with_marks(asked, self._settings).lazy(), on="#row")
            .join(self._paths.lazy(), on=list(_PATHS), how="left")
            .join(self._incidents.lazy(), on="#subject")
            .filter(pl.when(_SENDS == "attack text").then(pl.col("attack") != "").otherwise(fits))
            .select(*_MEMBERS)
            .collect()
        )


def _is_followed(requests: pl.DataFrame, followed: Followed) -> pl.Series:
    column = requests["#path" if followed.is_path else "#client_ip"]
    sent = column.drop_nulls().unique()
    values = normal_paths(sent) if followed.is_path else sent
    wanted = sent.filter(pl.Series(map(followed.matches, values), dtype=pl.Boolean))
    return column.is_in(wanted.implode()).fill_null(False)


def _client(client: PublishedClient) -> tuple[str, int, int, str | None]:
    """Of a crowd, only the attacker's user agent belongs."""
    agent = client.get("user_agent") if client["shared"] else None
    return client["address"], read_time(client["first_seen"]), read_time(client["last_seen"]), agent
