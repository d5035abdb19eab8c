"""Takes each line out of its envelopes and hands it to the format that it is in."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from helios_stream.errors import SettingsError
from helios_stream.logs.fields.names import with_sources
from helios_stream.logs.formats.json import batches
from helios_stream.logs.formats.json.format import JsonFormat
from helios_stream.logs.formats.json.formats import ENVELOPE, JSON_FORMATS, NESTED
from helios_stream.logs.formats.json.parser import JsonParser
from helios_stream.logs.formats.layouts import parser as layouts
from helios_stream.logs.formats.layouts.roles import NO_STATUS
from helios_stream.logs.formats.parsed import NO_FORMAT, Parsed, split
from helios_stream.logs.formats.text import headers
from helios_stream.logs.formats.text.formats import TEXT_FORMATS, UNESCAPED
from helios_stream.logs.formats.text.log_format import compile_format
from helios_stream.logs.formats.text.parser import TextFormat, parse_text
from helios_stream.logs.lines import MAX_BATCH_BYTES, MAX_LINE_BYTES, Lines
from helios_stream.settings import Settings, suggest

TOO_LONG = f"longer than {MAX_LINE_BYTES // 1024} KiB"
JSON_ARRAY = "a JSON array; write one object to a line, as jq -c '.[]' does"
NOT_AS_HEADER = "its columns do not match the header"

_SAME_AS = {"native": "json", "nginx-json": "json", "iis": "w3c", "tsv": "csv", "alb": "aws-alb"}
_SAME_AS |= dict.fromkeys(["common", "vhost", "apache", "nginx"], "combined")
FORMAT_NAMES = sorted(
    {format.name for format in TEXT_FORMATS}
    | {format.name for format in JSON_FORMATS if format.name != ENVELOPE}
    | {*headers.HEADER_FORMATS, *_SAME_AS}
)

_MAX_ENVELOPES = 4
_ISO = r"[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9:.]+(?:Z|[+-][0-9:]{4,5})"
_PREFIXES = (
    rf"{_ISO} (?:stdout|stderr) [FP](?: |$)",  # CRI
    r"(?:[0-9]+ )?<[0-9]{1,3}>1 (?:[^ ]+ ){5}(?:-|(?:\[(?:[^\]\\]|\\.)*\])+) \x{feff}?",  # RFC 5424
    # RFC 3164, and syslog's own files.
    rf"(?:<[0-9]{{1,3}}>)?(?:[A-Z][a-z]{{2}} [ 0-9]?[0-9] [0-9:.]+|{_ISO}) "
    r"(?:[^ ]*[^ :] )?[A-Za-z0-9][^ :]*: ",
    r"[A-Za-z][A-Za-z0-9_.-]*(?:[-_][0-9]+| ) +\| ",  # docker compose logs
    r"\[pod/[^ \]]+\] ",  # kubectl logs --prefix
    r"[0-9-]{10}T[0-9:]{8}\.[0-9]{9}(?:Z|[+-][0-9:]{5}) ",  # docker logs or kubectl logs --timestamps
)
_PREFIX = f"^(?:{'|'.join(_PREFIXES)}){{1,3}} *"
_QUOTED_REQUEST = r'\] .*"[A-Z]+ [^ "]+ HTTP/[0-9.]+" '

Headers = Mapping[int, str]  # The header line in force, for each source.


class Parser:
    """Raises SettingsError for an unknown `--format`. Threads may share a parser."""

    def __init__(self, settings: Settings, fields: Sequence[str]) -> None:
        self._mapped, self._fields = settings.field, with_sources(fields)
        name = _SAME_AS.get(settings.format.lower(), settings.format.lower())
        self._text: list[TextFormat] = [one for one in TEXT_FORMATS if name in ("auto", one.name)]
        self._shaped_like_json: list[TextFormat] = []
        if "$" in name or "%" in name:
            custom = compile_format(settings.format, self._mapped)
            (self._shaped_like_json if custom.gate else self._text).append(custom)
        elif name not in ("auto", *FORMAT_NAMES):
            raise SettingsError(
                f"There is no format {settings.format!r}.{suggest(name, FORMAT_NAMES)} Choose one of "
                f"{', '.join(FORMAT_NAMES)}, or give your log_format or LogFormat string in single quotes."
            )
        self._header = (
            headers.header_pattern(self._mapped) if name in ("auto", *headers.HEADER_FORMATS) else None
        )
        self._infers = name in ("auto", layouts.NAME)
        self._no_format = NO_FORMAT if name == "auto" else "not in the given --format"

        # `json` stands for every JSON format.
        formats = [one for one in JSON_FORMATS if name in ("auto", "json") or one.name in (name, ENVELOPE)]
        if name in ("auto", "json") and "timestamp" in self._mapped:
            own = JsonFormat("json", (self._mapped["timestamp"],), has_usual_names=True)
            place = next(i for i, one in enumerate(formats) if one.name == ENVELOPE)
            formats[place:place] = [replace(NESTED, signature=own.signature), own]
        chosen = [settings.entity, *settings.categories, *([settings.summed] if settings.summed else [])]
        self._json = JsonParser(formats, fields, self._mapped, chosen)

    def parse(self, lines: Lines, known: Headers, sources: pl.Series | None) -> tuple[Parsed, Headers]:
        """Return what the lines hold, and the headers in force after them."""
        parsed = Parsed()
        text = self._open_envelopes(lines, parsed)
        if sources is not None and len(parsed.records):
            sources = pl.concat([sources, sources.gather(parsed.records["origin"])])
        return parsed, self._parse_text(text, known, sources, parsed)

    def header_lines(self, lines: Lines) -> list[int]:
        """Give the numbers, from 0 and in order, of the lines that `parse` takes for headers."""
        text = self._open_envelopes(lines, Parsed())
        return (
            text["#line"].filter(self._is_header(text) & (text["#line"] < len(lines.text))).sort().to_list()
        )

    def _is_header(self, lines: pl.DataFrame) -> pl.Series:
        if self._header is None:
            return pl.repeat(False, len(lines), eager=True)
        return headers.find_headers(lines["text"], self._header)

    def _open_envelopes(self, lines: Lines, parsed: Parsed) -> pl.DataFrame:
        """Parse the lines that are JSON, and return the others without their prefixes and envelopes."""
        pending = lines.text.to_frame("text").with_row_index("#line")
        data: bytes | None = lines.data
        has_nesting = b"{" in lines.data and b"[" in lines.data
        if has_nesting and (with_records := _open_batches(pending, parsed)) is not None:
            pending, data = with_records, None
        if (is_long := pending["text"].str.len_bytes() > MAX_LINE_BYTES).any():
            pending, data = parsed.reject(pending, is_long, TOO_LONG), None
        text = [pending.clear()]
        for _ in range(_MAX_ENVELOPES):
            if pending.is_empty():
                break
            is_object = pending["text"].str.starts_with("{")
            if not (is_object.all() and pending["text"].str.ends_with("}").all()):
                pending, data = _unwrapped(pending), None
                is_object = pending["text"].str.starts_with("{")
            objects, others = split(pending, is_object)
            text.append(others)
            for format in self._shaped_like_json:
                objects, data = parse_text(format, objects, self._fields, self._mapped, parsed), None
            pending = self._json.parse(objects, data, parsed) if len(objects) else objects
            data = None
        parsed.reject(pending, True, f"inside more than {_MAX_ENVELOPES - 1} envelopes")
        return pl.concat(text)

    def _parse_text(
        self, lines: pl.DataFrame, known: Headers, sources: pl.Series | None, parsed: Parsed
    ) -> Headers:
        if lines.is_empty():
            return known
        groups: dict[str | None, pl.DataFrame] = {None: lines}
        if self._header:
            groups, known = _by_header(lines, self._is_header(lines), known, sources)
        for header, rest in groups.items():
            for format in [headers.format_of(header), *self._text] if header else self._text:
                rest = parse_text(format, rest, self._fields, self._mapped, parsed)
            rest = split(rest, rest["text"].str.contains(headers.DIRECTIVE))[1]
            rest = parsed.reject(rest, rest["text"].str.contains(r"^\[\s*(?:\{|$)"), JSON_ARRAY)
            if self._infers and len(rest):
                # Under a header, a row that does not fit it must not be guessed at.
                likely, rest = split(rest, not header or rest["text"].str.contains(_QUOTED_REQUEST))
                rest = pl.concat([rest, self._infer(likely, parsed)])
            parsed.reject(rest, True, NOT_AS_HEADER if header else self._no_format)
        return known

    def _infer(self, lines: pl.DataFrame, parsed: Parsed) -> pl.DataFrame:
        """Parse or reject the lines that show a request, and return the others."""
        refused = layouts.parse_layouts(lines, self._fields, parsed)
        refused = parsed.reject(refused, ~refused["reason"].is_in([NO_FORMAT, NO_STATUS]), pl.col("reason"))
        refused = parse_text(UNESCAPED, refused, self._fields, self._mapped, parsed)
        return parsed.reject(refused, refused["reason"] == NO_STATUS, NO_STATUS).drop("reason")


def _open_batches(lines: pl.DataFrame, parsed: Parsed) -> pl.DataFrame | None:
    """Put each batch's records in its place, with numbers after those of the lines. None if there is none."""
    likely = lines.filter(batches.may_be_batch(lines["text"]))
    likely = likely.filter(pl.col("text").str.len_bytes() <= MAX_BATCH_BYTES)
    if likely.is_empty():
        return None
    opened = pl.Series(
        batches.open_batches(likely["text"].str.replace(_PREFIX, "")), dtype=pl.List(pl.String)
    )
    records = pl.DataFrame({"origin": likely["#line"], "text": opened}).drop_nulls().explode("text")
    if records.is_empty():
        return None
    parsed.records = records
    others = lines.filter(~pl.col("#line").is_in(records["origin"].unique().to_list()))
    return pl.concat([others, records.select("text").with_row_index("#line", len(lines))])


def _unwrapped(lines: pl.DataFrame) -> pl.DataFrame:
    """Drop prefixes, outer spaces and blank lines. A tab may be an empty column, so it stays."""
    text = lines["text"]
    if not (text.str.contains(rf"^(?:[\s\x00,;]|$)|{_PREFIX}") | text.str.contains(r"[\s\x00]$")).any():
        return lines
    text = text.str.strip_chars(" \r\0").str.replace(_PREFIX, "")
    padded = text.str.contains(r"^(?:\t[\t ]*\{|\{.*\t$)")
    if padded.any():
        text = text.str.strip_chars().zip_with(padded, text)
    return split(lines.with_columns(text=text), text.str.contains(r"^[\s,;]*$"))[1]


def _by_header(
    lines: pl.DataFrame, is_header: pl.Series, known: Headers, sources: pl.Series | None
) -> tuple[dict[str | None, pl.DataFrame], Headers]:
    if not known and not is_header.any():
        return {None: lines}, known
    source = pl.lit(0) if sources is None else pl.lit(sources.gather(lines["#line"]))
    lines = lines.with_columns(source=source, header=pl.when(is_header).then("text")).sort("#line")
    latest = dict(lines.drop_nulls("header").select("source", "header").iter_rows())
    earlier = (
        pl.col("source").replace_strict(dict(known), default=None, return_dtype=pl.String) if known else None
    )
    is_data = pl.col("header").is_null() & ~pl.col("text").str.contains(headers.DIRECTIVE)
    in_force = pl.coalesce(pl.col("header").forward_fill().over("source"), earlier)
    lines = lines.with_columns(in_force=in_force).filter(is_data).select("#line", "text", "in_force")
    groups = lines.partition_by("in_force", as_dict=True, include_key=False)
    return {header: group for (header,), group in groups.items()}, {**known, **latest}
