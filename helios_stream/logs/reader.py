"""Lines to requests. Every line that is not blank or a header is counted, filtered or rejected."""

import ipaddress
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from helios_stream.logs.distinct import each, per_distinct
from helios_stream.logs.fields import times
from helios_stream.logs.fields.clients import Clients
from helios_stream.logs.fields.labels import Labels
from helios_stream.logs.fields.names import ABSENT, BLOCKED
from helios_stream.logs.formats.parsed import Inferred, Parsed, split
from helios_stream.logs.formats.parser import Headers, Parser
from helios_stream.logs.lines import Lines
from helios_stream.settings import Settings

_MAX_VALUE = 1e18
_SHEET_TIME = (
    "a spreadsheet's serial number for a date; format the column as 2026-03-04 10:15:00, and save it"
)
_BAD_TIME = (
    pl.when(pl.col("#stamp").is_null() | pl.col("#stamp").is_in(ABSENT))
    .then(pl.lit("no timestamp"))
    .when(pl.col("#stamp").str.contains(times.AMBIGUOUS))
    .then(pl.lit("the timestamp's day and month are ambiguous; write it as 2026-03-04"))
    .otherwise(pl.lit("unreadable timestamp"))
)


@dataclass(frozen=True)
class Batch:
    """`#line` counts from 0, and `#time` is in epoch seconds. Each frame is in line order."""

    requests: pl.DataFrame  # `#line`, `#time`, `#format`, a label for each field, and for a sum `#value`
    filtered: pl.DataFrame  # `#line`, `#time`
    rejects: pl.DataFrame  # `#line`, `reason`, `text`
    headers: Headers
    inferred: Sequence[Inferred]  # The commonest layouts, of lines in no stock format.
    # Gives the text of the `requests`. Where a line holds many records, each counts as a line.
    texts: Callable[[], pl.Series]

    def with_text(self) -> pl.DataFrame:
        return self.requests.with_columns(self.texts().alias("#text"))

    @property
    def read(self) -> int:
        return len(self.requests) + len(self.filtered) + len(self.rejects)

    @property
    def accounting(self) -> dict[str, int]:
        outcomes = {"counted": self.requests, "filtered": self.filtered, "rejected": self.rejects}
        return {"read": self.read} | {name: len(frame) for name, frame in outcomes.items()}


class Reader:
    """Gives the same for a line whatever batch it is in. No input makes it raise. Threads may share it.

    `fields` become labels. `whole` are given as well under `#NAME`, at full length and null if unknown.
    So are the `spare` ones, but only as far as the others needed them, which may depend on the batch.
    Raises SettingsError for a wrong format or database.
    """

    def __init__(
        self, settings: Settings, fields: Sequence[str], whole: Sequence[str] = (), spare: Sequence[str] = ()
    ) -> None:
        self._settings, self._fields = settings, list(dict.fromkeys(fields))
        self._whole = list(dict.fromkeys([*whole, *spare]))
        self._filters = [
            (field, _matcher(glob)) for field, glob in (one.split("=", 1) for one in settings.exclude)
        ]
        needed = ["timestamp", *fields, *whole, *(field for field, _ in self._filters)]
        needed += [settings.summed] if settings.summed else []
        needed += [] if settings.keep_blocked else ["blocked"]
        self._parser = Parser(settings, list(dict.fromkeys(needed)))
        self._clients = Clients(settings.trusted_proxies, settings.geoip)

    def read(self, lines: Lines, headers: Headers | None = None, sources: pl.Series | None = None) -> Batch:
        """`sources` numbers each line's file or partition, if they differ. Each has its own header."""
        parsed, headers = self._parser.parse(lines, headers or {}, sources)
        raw = self._timed(parsed)
        labels = Labels(raw, self._clients, self._settings.site)
        requests = raw.select("#line", "#time", "#format", *(["#value"] if self._settings.summed else []))
        requests = requests.hstack([labels.label(field) for field in self._fields])
        requests = requests.hstack([labels.value(field).alias(f"#{field}") for field in self._whole])

        unwanted = pl.repeat(False, len(raw), eager=True)
        if "blocked" in raw.columns and not self._settings.keep_blocked:
            unwanted |= raw["blocked"].str.contains(BLOCKED).fill_null(False)
        for field, matches in self._filters:
            unwanted |= per_distinct(labels.label(field), matches)
        filtered, requests = split(requests, unwanted)

        nothing = pl.DataFrame(schema={"#line": pl.UInt32, "reason": pl.String})
        rejects = pl.concat([nothing, *parsed.rejects]).sort("#line")
        text = pl.concat([lines.text, parsed.records["text"]]) if len(parsed.records) else lines.text
        rejects = rejects.with_columns(text=text.gather(rejects["#line"]))
        texts = text.clone if len(requests) == len(text) else partial(text.gather, requests["#line"])
        batch = Batch(requests, filtered.select("#line", "#time"), rejects, headers, parsed.inferred, texts)
        return _by_origin(batch, len(lines.text), parsed.records["origin"]) if len(parsed.records) else batch

    def _timed(self, parsed: Parsed) -> pl.DataFrame:
        """Join the formats' frames, read the times and the metric, and reject the lines where that fails."""
        nothing = pl.DataFrame(schema={"#line": pl.UInt32, "#format": pl.String, "timestamp": pl.String})
        raw = pl.concat([nothing, *parsed.raw], how="diagonal")
        if not raw["#line"].is_sorted():
            raw = raw.sort("#line")
        if (is_csv := raw["#format"] == "csv").any():
            raw = parsed.reject(
                raw, is_csv & raw["timestamp"].str.contains(times.FROM_A_SPREADSHEET), _SHEET_TIME
            )
        time = times.to_seconds(raw["timestamp"], self._settings.timezone)
        raw = raw.with_columns(time.alias("#time"), raw["timestamp"].alias("#stamp"))
        raw = parsed.reject(raw, time.is_null(), _BAD_TIME)
        if summed := self._settings.summed:
            text = pl.col(summed).str.strip_chars() if summed in raw.columns else pl.lit("")
            value = text.fill_null("").replace(dict.fromkeys(ABSENT, "0")).cast(pl.Float64, strict=False)
            raw = raw.with_columns(value.alias("#value"))
            unreadable = ~(raw["#value"].abs() <= _MAX_VALUE).fill_null(False)
            raw = parsed.reject(raw, unreadable, f"{summed} is not a number")
        return raw


def _by_origin(batch: Batch, lines: int, origins: pl.Series) -> Batch:
    """Give each record the number of the line that held it."""
    numbers = pl.concat([pl.int_range(lines, dtype=pl.UInt32, eager=True), origins])

    def renumbered(frame: pl.DataFrame) -> pl.DataFrame:
        return frame.with_columns(numbers.gather(frame["#line"]).alias("#line")).sort(
            "#line", maintain_order=True
        )

    requests = renumbered(batch.with_text())
    return replace(
        batch,
        requests=requests.drop("#text"),
        filtered=renumbered(batch.filtered),
        rejects=renumbered(batch.rejects),
        texts=requests["#text"].clone,
    )


def _matcher(glob: str) -> Callable[[pl.Series], pl.Series]:
    """Match labels against a glob with `*` and `?`, or addresses against a range."""
    try:
        network = ipaddress.ip_network(glob, strict=False)
    except ValueError:
        wildcards = {"*": ".*", "?": "."}
        pattern = "".join(wildcards.get(part) or pl.escape_regex(part) for part in re.split(r"([*?])", glob))
        return lambda labels: labels.str.contains(f"(?s)^{pattern}$")

    def within(label: str) -> str | None:
        try:
            return label if ipaddress.ip_address(label) in network else None
        except ValueError:
            return label if label == glob else None

    return lambda labels: each(within)(labels).is_not_null()
