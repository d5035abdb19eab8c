"""JSON lines to their fields, each line by the first format that fits it."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from helios_stream.logs.fields.names import BLOCKED, sources_of
from helios_stream.logs.formats.json import syntax
from helios_stream.logs.formats.json.formats import ENVELOPE, INNER_LINE, JsonFormat
from helios_stream.logs.formats.json.objects import JsonObjects, Keys, UnsoundError
from helios_stream.logs.formats.parsed import URL_HOST, Parsed, split

NOT_JSON = "not valid JSON"
TOO_DEEP = f"JSON nested deeper than {syntax.MAX_DEPTH}"
NO_REQUEST = "JSON without a timestamp or the fields of a request"

_SAMPLE_LINES = 16


class JsonParser:
    """`mapped` holds the user's own paths, which come before a format's. Threads may share a parser."""

    def __init__(
        self, formats: Sequence[JsonFormat], fields: Sequence[str], mapped: Mapping[str, str]
    ) -> None:
        self._formats, self._fields, self._mapped = formats, fields, mapped
        self._keys = Keys()
        self._met_unsound = False

    def parse(self, lines: pl.DataFrame, data: bytes | None, parsed: Parsed) -> pl.DataFrame:
        """Parse `#line` and `text`, and return the lines found inside envelopes.

        `data` is the text joined, if the caller has it and every line is in braces.
        """
        count, text = len(lines), lines["text"]
        if not self._keys.spellings and count > _SAMPLE_LINES:
            self.parse(lines.head(_SAMPLE_LINES), None, Parsed())
        if data is None or not syntax.is_plain(data, count):
            if (repaired := syntax.repair(text)) is not text:
                lines, data = lines.with_columns(text=repaired), None
            lines = parsed.reject(lines, ~lines["text"].str.ends_with("}"), NOT_JSON)
            lines = parsed.reject(lines, syntax.too_deep(lines["text"]), TOO_DEEP)

        objects = None if self._met_unsound else self._open(lines, data if len(lines) == count else None)
        if objects is None and len(lines):
            unsound = ~syntax.is_sound(lines["text"])
            self._met_unsound = unsound.any()  # The next batch will likely have some too.
            lines = parsed.reject(lines, unsound, NOT_JSON)
            objects = self._open(lines, None)
        if objects is None:
            return parsed.reject(lines, True, NOT_JSON)

        while True:
            found = list(self._claim(objects, lines))
            if objects.settle():
                break
        self._keys = objects.keys

        inner = [lines.clear()]
        for name, frame in found:
            if name == ENVELOPE:
                inner.append(frame)
            elif name:
                parsed.raw.append(frame)
            else:
                parsed.reject(frame, True, NO_REQUEST)
        return pl.concat(inner)

    def _open(self, lines: pl.DataFrame, data: bytes | None) -> JsonObjects | None:
        if lines.is_empty():
            return None
        try:
            return JsonObjects(lines["text"], data or syntax.join(lines["text"]), self._keys)
        except UnsoundError:
            return None

    def _claim(self, objects: JsonObjects, lines: pl.DataFrame) -> Iterator[tuple[str | None, pl.DataFrame]]:
        left = pl.repeat(True, len(lines), eager=True)
        for format in self._formats:
            rows = left & lines["text"].str.contains(format.gate, literal=True) if format.gate else left
            for paths in format.signature:
                if rows.any():
                    names = [paths] if paths in self._mapped.values() else paths.split()
                    rows = rows & objects.first(names, rows).is_not_null()
            if format.inner_like and rows.any():
                rows = rows & objects.first(INNER_LINE.split(), rows).str.contains(
                    format.inner_like
                ).fill_null(False)
            if not rows.any():
                continue
            if format.name == ENVELOPE:
                inner = objects.first(INNER_LINE.split(), rows).str.replace_all("\n", " ", literal=True)
                columns = {"text": inner}
            else:
                name = pl.repeat(format.name, len(lines), eager=True)
                columns = self._extract(objects, format, rows) | {"#format": name}
            yield format.name, split(pl.DataFrame({"#line": lines["#line"]} | columns), rows)[0]
            left = left & ~rows
            if not left.any():
                return
        yield None, lines.filter(left)

    def _extract(self, objects: JsonObjects, format: JsonFormat, rows: pl.Series) -> dict[str, pl.Series]:
        columns: dict[str, pl.Series] = {}
        needed = list(self._fields)
        for field in needed:
            if field in columns:
                continue
            paths = [self._mapped[field]] if field in self._mapped else []
            paths += format.paths_of(field)
            if field == "blocked":
                for path in paths:
                    said = objects.first([path], rows)
                    said = said.set(~said.str.contains(BLOCKED), None)
                    columns[field] = columns.get(field, said).fill_null(said)
                continue
            # A user agent of "-" is an answer. Another field may be under a later name.
            column = objects.first(paths, rows, blank_is_null=field != "user_agent")
            if field == "timestamp" and "time" in paths:
                column = _not_a_duration(column, objects, paths, rows)
            lacking = column.has_nulls() and (column.is_null() & rows).any()
            if field == "user_agent" and format.logs_every_user_agent:
                column = column.fill_null("")
            if field == "host" and lacking and format.host_is_in_url:
                for path in format.paths_of("path"):
                    column = column.fill_null(objects.first([path], rows).str.extract(URL_HOST))
            columns[field] = column
            needed += sources_of(field, lacking)
        return columns


def _not_a_duration(times: pl.Series, objects: JsonObjects, paths: list[str], rows: pl.Series) -> pl.Series:
    """`time` may be how long the request took. Then a later name has the timestamp, if any does."""
    is_short = times.str.len_bytes() < 10
    if not is_short.any():
        return times
    is_duration = (is_short & (times == objects.first(["time"], rows))).fill_null(False)
    later = objects.first(paths[paths.index("time") + 1 :], rows & is_duration, blank_is_null=True)
    return later.fill_null(times).zip_with(is_duration, times)
