"""Requests to signals: counts of like requests in one step of time, marked with what their text shows.

A signal depends on its requests alone, and tables of signals add up in any order. So the result is the same
however a log is cut into batches. No query gets past this file.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, pairwise
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

import msgspec
import numpy as np
import polars as pl
from numpy.typing import NDArray

from helios_stream.analysis.cells import Ints, combine, encode, renumber
from helios_stream.analysis.crawlers import crawler_name
from helios_stream.analysis.incidents import text
from helios_stream.analysis.incidents.known import attack_text, logins, secrets
from helios_stream.analysis.incidents.known.path_shapes import ASSET, PATH_SHAPES, PLAIN
from helios_stream.analysis.incidents.referrers import mark_referrers
from helios_stream.settings import Settings

STEP_S = 5  # Short enough that an incident can be published within 15 seconds.
MOST_IN_A_STEP = 100_000  # For one entity. It is 20,000 different requests a second.

# The reader's `whole` fields that `to_signals` needs, besides the entity as a label.
FIELDS = ("host", "client_ip", "user_agent", "method", "path", "query", "referer", "status", "bytes")

_status = pl.col("#status").cast(pl.Int64, strict=False)
KNOWN_STATUS = pl.when(_status.is_between(100, 599)).then(_status).otherwise(0)

LONGEST_AGENT = 256
_LONGEST_NAME = 64

_LEAST, _GREATEST, _SUM = pl.Expr.min, pl.Expr.max, pl.Expr.sum


class Signal(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """One client's like requests in one step. Text that is unknown or does not apply is empty.

    Workers of different releases exchange signals, and store them. So add a field only at the end, with a
    default, and put no new value into an old field. A reader fills in the fields that a signal lacks, and
    passes over those that it does not know.

    A field that is marked as a least, a greatest or a sum is added up in that way. Any other is part of the
    key, and must depend on its request alone.
    """

    first_s: Annotated[int, _LEAST]
    last_s: Annotated[int, _GREATEST]
    requests: Annotated[int, _SUM]
    size: Annotated[int, _GREATEST]  # Of the largest answer, or 0.
    address: str
    agent: str
    crawler: str  # The name that the agent declares.
    method: str
    path: str  # Empty for a page's assets, if they are several.
    status: int  # 0 if unknown.
    shape: str  # See known/path_shapes.py.
    secret: str  # See known/secrets.py.
    login: str  # See known/logins.py.
    attack: str  # See known/attack_text.py.
    attack_chars: int  # The length of path and query, by which payloads are told apart.
    has_query: bool
    is_linked: bool  # The referrer is a page of the site.


_ROWS_AT_ONCE = 4096  # As Python objects. More would not stay in the processor's cache.

ORDER = ("entity", "step")
_HINTS = get_type_hints(Signal, include_extras=True)
_KEY = [name for name, hint in _HINTS.items() if get_origin(hint) is not Annotated]
_SUMS = [
    *(get_args(hint)[1](pl.col(name)) for name, hint in _HINTS.items() if name not in _KEY),
    pl.col("first_asset").min(),
    pl.col("last_asset").max(),
]
_DEFAULTS = {one.name: one.default for one in msgspec.structs.fields(Signal) if not one.required}
_TYPES = {int: pl.Int64, str: pl.String, bool: pl.Boolean}
# A table of signals. The assets are the least and the greatest path, where `path` is empty.
SCHEMA = pl.Schema(
    {"entity": pl.String, "step": pl.Int64}
    | {name: _TYPES[kind] for name, kind in get_type_hints(Signal).items()}
    | {"first_asset": pl.String, "last_asset": pl.String}
)


def conformed(table: pl.DataFrame) -> pl.DataFrame:
    """Give a table of signals from any release this release's columns.

    Raises PolarsError if it lacks a column that has no default.
    """
    for name, default in _DEFAULTS.items():
        filler = pl.lit(default, SCHEMA[name])
        table = table.with_columns(
            pl.col(name).fill_null(filler) if name in table.columns else filler.alias(name)
        )
    return table.select(SCHEMA.names()).cast(SCHEMA)


def to_signals(requests: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    """Take `#time`, the entity's label, and `#NAME` for each of `FIELDS`. A request needs a path."""
    known = (pl.col(f"#{name}").fill_null("").alias(name) for name in FIELDS if name != "status")
    with_paths = requests.filter(pl.col("#path").is_not_null())
    frame = with_paths.select("#time", pl.col(settings.entity).alias("entity"), *known, status=KNOWN_STATUS)
    frame = frame.with_columns(agent=pl.col("user_agent").str.head(LONGEST_AGENT))
    frame = _join(frame, ["agent"], lambda one: one.with_columns(crawler=crawler_name(pl.col("agent"))))
    frame = _join(with_marks(frame, settings), ["host", "referer"], mark_referrers)

    status = pl.col("status")
    # A scanner may name the very page that it asks for as the referrer. Only a form really leads to itself.
    has_input = (pl.col("query") != "") | (pl.col("method") == "POST")
    is_linked = pl.col("is_own") & ((pl.col("referring_path") != pl.col("path")) | has_input)
    # These are most of a site's requests, and all that they tell is that the client is a browser.
    is_embedded = (
        (pl.col("shape") == ASSET)
        & is_linked
        & status.is_in([200, 206, 304])
        & (pl.col("secret") + pl.col("attack") == "")
    )
    asset = pl.when(is_embedded).then("normal")
    signals = frame.select(
        "entity",
        "agent",
        "shape",
        "secret",
        "attack",
        "attack_chars",
        step=pl.col("#time") // STEP_S * STEP_S,
        first_s="#time",
        last_s="#time",
        requests=pl.lit(1, pl.Int64),
        size=pl.col("bytes").str.strip_suffix(".0").cast(pl.Int64, strict=False).fill_null(0).clip(0),
        address=pl.col("client_ip").str.head(_LONGEST_NAME),
        crawler=pl.col("crawler").fill_null(""),
        method=pl.col("method").str.head(_LONGEST_NAME),
        path=pl.when(is_embedded).then(pl.lit("")).otherwise("normal"),
        status=status,
        login=_login(),
        has_query=(pl.col("query") != "") & ~is_embedded,
        is_linked=is_linked,
        first_asset=asset,
        last_asset=asset,
    )
    return _limited(_grouped(conformed(signals)))


def add_up(parts: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Join tables of signals. Few rows have a twin, and a hash finds those far quicker than grouping does."""
    signals = pl.concat(parts).select(SCHEMA.names())
    may_have_twin = signals.select(*ORDER, *_KEY).hash_rows().is_duplicated()
    if may_have_twin.any():
        signals = pl.concat([signals.filter(~may_have_twin), _grouped(signals.filter(may_have_twin))])
    return _limited(signals)


def _grouped(signals: pl.DataFrame) -> pl.DataFrame:
    return signals.group_by(*ORDER, *_KEY).agg(_SUMS).select(SCHEMA.names())


def _limited(signals: pl.DataFrame) -> pl.DataFrame:
    """A step that is too full keeps the signals that could be high incidents first.

    What is kept depends on the keys alone, so the counts that stay are exact.
    """
    if len(signals) <= MOST_IN_A_STEP:
        return signals
    worked = pl.col("status").is_between(200, 399)
    is_named = pl.col("secret") + pl.col("login") != ""
    rank = pl.struct((~(worked & is_named)).alias("a"), (~(worked & (pl.col("method") == "POST"))).alias("b"))
    is_full = signals.select(pl.len().over(ORDER) > MOST_IN_A_STEP).to_series()
    if not is_full.any():
        return signals
    full = signals.filter(is_full).sort(rank, *_KEY)
    return pl.concat(
        [signals.filter(~is_full), full.filter(pl.int_range(pl.len()).over(ORDER) < MOST_IN_A_STEP)]
    )


def in_order(signals: pl.DataFrame) -> Iterator[tuple[str, Iterator[Signal]]]:
    """Give each entity's signals by time. Within a second, what was refused comes before what was not."""
    lone_asset = pl.when(pl.col("first_asset") == pl.col("last_asset")).then("first_asset")
    status = pl.col("status")
    rank = pl.when(status >= 400).then(0).when(pl.col("login") == "").then(3).otherwise(1 + (status >= 300))
    signals = signals.with_columns(path=lone_asset.otherwise("path"), rank=rank)
    if signals.is_empty():
        return
    columns = _coded(signals.select("entity", "rank", *_HINTS))
    keys = [columns[name] for name in ("entity", "first_s", "rank", *_KEY)]
    order = np.argsort(combine(*zip(*(key.from_zero() for key in keys), strict=True)))

    def taken(rows: Ints) -> Iterator[Signal]:
        return map(Signal, *(columns[name].take(rows) for name in _HINTS))

    ends = np.cumsum(np.bincount(columns["entity"].numbers)).tolist()
    for start, end in pairwise([0, *ends]):
        slices = (order[at : min(at + _ROWS_AT_ONCE, end)] for at in range(start, end, _ROWS_AT_ONCE))
        yield columns["entity"].take(order[start : start + 1])[0], chain.from_iterable(map(taken, slices))


class _Coded(NamedTuple):
    """A column as numbers that sort as it does. Signals share its `texts`, so each is hashed only once."""

    numbers: NDArray[Any]
    texts: NDArray[np.object_] | None

    def from_zero(self) -> tuple[Ints, int]:
        """The numbers less their least, and how many values that leaves room for."""
        numbers = self.numbers - np.int64(self.numbers.min())
        return numbers, int(numbers.max()) + 1

    def take(self, rows: Ints) -> list[Any]:
        found: list[Any] = (
            self.numbers[rows] if self.texts is None else self.texts[self.numbers[rows]]
        ).tolist()
        return found


def _coded(table: pl.DataFrame) -> dict[str, _Coded]:
    """All texts are encoded in one go, as each call to Polars costs a busy worker a millisecond."""
    columns = {one.name: _Coded(one.to_numpy(), None) for one in table if one.dtype != pl.String}
    names = [name for name in table.columns if name not in columns]
    distinct, codes = encode(pl.concat(map(table.get_column, names)))
    texts = np.array(distinct.to_list(), dtype=object)
    for name, own in zip(names, codes.reshape(len(names), -1), strict=True):
        used, numbers = renumber(own)
        columns[name] = _Coded(numbers, texts[used])
    return columns


def with_marks(requests: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    """Add `normal`, the path as incidents give it, and `attack`, to requests with a `path` and a `query`."""
    frame = _join(requests, ["path"], lambda distinct: _mark_paths(distinct, settings))
    return _join(frame, ["path", "query"], lambda distinct: _mark_targets(distinct, settings))


def _join(frame: pl.DataFrame, by: list[str], mark: Callable[[pl.DataFrame], pl.DataFrame]) -> pl.DataFrame:
    """Add columns that are worked out once for each distinct value."""
    return frame.join(mark(frame.select(by).unique()), on=by)


def _mark_paths(paths: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    normal = text.normal_paths(paths["path"])
    secret_names = {name: secret.pattern for name, secret in secrets.SECRETS.items() if secret.pattern}
    own_secrets = [(secrets.OWN, text.glob_pattern(settings.secrets))] if settings.secrets else []
    own_logins = [(logins.FORM, text.glob_pattern(settings.logins))] if settings.logins else []
    lower = pl.col("lower")
    marked = paths.with_columns(normal=normal, lower=normal.str.to_lowercase()).with_columns(
        shape=text.first_match(lower, [*PATH_SHAPES.items(), (PLAIN, "")]),
        secret=text.first_match(lower, [*own_secrets, *secret_names.items()]),
        login=text.first_match(lower, [*logins.LOGINS.items(), *own_logins]),
    )
    return marked.drop("lower")


def _mark_targets(targets: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    kinds = list(attack_text.ATTACK_TEXT.items())
    if settings.attack_text:
        kinds.append((attack_text.OWN, text.text_pattern(settings.attack_text)))
    target = pl.col("path") + pl.when(pl.col("query") != "").then("?" + pl.col("query")).otherwise(pl.lit(""))
    plain, query = pl.col("plain"), pl.col("query").str.to_lowercase()
    marked = targets.with_columns(
        plain=text.plain_text(target).str.replace_all(attack_text.RELATIVE_LINK, "")
    )
    # A comment may stand for a space, or split a word.
    readings = text.without_comments(plain, " ") + "&" + text.without_comments(plain, "")
    marked = marked.with_columns(
        pl.when(plain.str.contains("/*", literal=True)).then(readings).otherwise(plain)
    )
    marked = marked.with_columns(
        attack=text.first_match(plain, kinds),
        is_login_route=query.str.contains(logins.LOGIN_ROUTE),
        is_other_job=target.str.to_lowercase().str.contains(logins.OTHER_JOB),
        has_password=query.str.contains(logins.PASSWORD),
    )
    chars = pl.when(pl.col("attack") != "").then(plain.str.len_bytes()).otherwise(0)
    return marked.with_columns(attack_chars=chars.cast(pl.Int64)).drop("plain")


def _login() -> pl.Expr:
    """The kind of login, for a request that tries one."""
    named = pl.when(pl.col("login") != "").then("login").when("is_login_route").then(pl.lit(logins.FORM))
    is_other_job = pl.col("is_other_job") & ~pl.col("is_login_route")
    is_try = ((pl.col("method") == "POST") | pl.col("has_password")) & ~is_other_job
    return pl.when(is_try).then(named).fill_null("")
