"""Which requests belong to a finding, an incident, or a client or path that is followed."""

from collections.abc import Callable

import polars as pl

from helios_stream.analysis.incidents.describe import LISTED_CLIENTS, Published
from helios_stream.analysis.incidents.known.path_shapes import ASSET
from helios_stream.analysis.incidents.signals import LONGEST_AGENT, with_marks
from helios_stream.review.finding import Finding, read_time
from helios_stream.review.incidents.followed import Followed, normal_paths
from helios_stream.review.incidents.index import Listed
from helios_stream.settings import Settings

Subject = Finding | Listed | Followed

# It takes requests with their labels, `#time` and `#FIELD`, and marks those that belong.
Selection = Callable[[pl.DataFrame], pl.Series]

_CLIENTS = {"#client_ip": pl.String, "first_s": pl.Int64, "last_s": pl.Int64, "agent": pl.String}
_PATHS = {"method": pl.String, "normal": pl.String, "status": pl.Int64}


def selection(subject: Subject, settings: Settings) -> Selection:
    """For a finding, that is its pattern at any time."""
    if isinstance(subject, Listed):
        return _IncidentRequests(subject, settings)
    if isinstance(subject, Followed):
        return lambda requests: _followed(requests, subject)
    labels = [(settings.entity, subject.entity), *subject.labels]
    test = pl.all_horizontal(pl.col(name) == label for name, label in labels)
    return lambda requests: requests.select(test).to_series()


def _followed(requests: pl.DataFrame, followed: Followed) -> pl.Series:
    column = requests["#path" if followed.is_path else "#client_ip"]
    sent = column.drop_nulls().unique()
    values = normal_paths(sent) if followed.is_path else sent
    wanted = sent.filter(pl.Series(map(followed.matches, values), dtype=pl.Boolean))
    return column.is_in(wanted.implode()).fill_null(False)


class _IncidentRequests:
    """An incident lists its clients and its paths, but not its requests. They are those that fit both lists.

    Where a list was cut short, the other and the incident's kind decide.
    """

    def __init__(self, listed: Listed, settings: Settings) -> None:
        incident = listed.whole()
        self._listed, self._settings = listed, settings
        self._clients = pl.DataFrame(list(map(_client, incident["clients"])), _CLIENTS, orient="row")
        rows = [(one["method"] or "", one["path"], one["status"] or 0) for one in incident["paths"]]
        self._paths = pl.DataFrame(rows, _PATHS, orient="row").with_columns(is_listed=True)
        self._agents = [one["user_agent"] for one in incident["clients"] if "user_agent" in one]
        self._has_all_clients = len(incident["clients"]) < LISTED_CLIENTS
        self._has_all_paths = sum(one["requests"] for one in incident["paths"]) >= listed.requests

    def __call__(self, requests: pl.DataFrame) -> pl.Series:
        listed, time = self._listed, pl.col("#time")
        during = requests.with_row_index("#row").filter(
            pl.col(self._settings.entity) == listed.entity,
            time.is_between(listed.first_s, listed.last_s),
            pl.col("#path").is_not_null(),
        )
        agent = pl.col("#user_agent").fill_null("").str.head(LONGEST_AGENT)
        is_named = time.is_between("first_s", "last_s") & (
            pl.col("agent").is_null() | (pl.col("agent") == agent)
        )
        # Beyond the list, visitors ask for a flooded page too. Only guessers change agents all the time.
        is_alike = agent.is_in(pl.Series(self._agents, dtype=pl.String).implode()) | (
            listed.kind == "guessing"
        )
        is_unlisted = pl.col("first_s").is_null() & is_alike & (not self._has_all_clients)
        sent = during.join(self._clients, on="#client_ip", how="left")
        sent = sent.filter(is_named | is_unlisted | pl.col("#client_ip").is_null())
        found = pl.repeat(False, len(requests), eager=True)
        return found.scatter(self._fitting(sent), True) if len(sent) else found

    def _fitting(self, sent: pl.DataFrame) -> pl.Series:
        texts = (pl.col(f"#{name}").fill_null("").alias(name) for name in ("method", "path", "query"))
        status = pl.col("#status").cast(pl.Int64, strict=False)
        status = pl.when(status.is_between(100, 599)).then(status).otherwise(0)
        sent = sent.select(
            "#row", *texts, is_named=pl.col("first_s").is_not_null() | self._clients.is_empty(), status=status
        )
        marked = with_marks(sent, self._settings).join(self._paths, on=list(_PATHS), how="left")
        is_listed, kind = pl.col("is_listed").is_not_null(), self._listed.kind
        if kind == "injection":
            return marked.filter(pl.col("attack") != "")["#row"]
        like = {
            "probing": (pl.col("status") >= 400) | pl.col("status").is_in(self._paths["status"].implode()),
            "guessing": pl.col("login") != "",
            "exposure": (pl.col("secret") != "") & pl.col("status").is_in([200, 206]),
        }.get(kind, pl.col("shape") != ASSET)
        fits = is_listed if self._has_all_paths else is_listed | (pl.col("is_named") & like)
        return marked.filter(fits)["#row"]


def _client(client: Published) -> tuple[str, int, int, str | None]:
    """Of a crowd, only the attacker's user agent belongs."""
    agent = client.get("user_agent") if client["shared"] else None
    return client["address"], read_time(client["first_seen"]), read_time(client["last_seen"]), agent
