"""JSON lines to their fields, each line by the first format that fits it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import polars as pl

from helios_stream.logs.fields.names import with_sources
from helios_stream.logs.formats.json import nested, syntax
from helios_stream.logs.formats.json.fields import Fields
from helios_stream.logs.formats.json.format import JsonFormat
from helios_stream.logs.formats.json.formats import ENVELOPE, NATIVE
from helios_stream.logs.formats.json.objects import JsonObjects, Keys, UnsoundError
from helios_stream.logs.formats.parsed import Parsed, split

NOT_JSON = "not valid JSON"
TOO_DEEP = f"JSON nested deeper than {syntax.MAX_DEPTH}"
NO_REQUEST = "JSON without a timestamp or the fields of a request"

_SAMPLE_LINES = 16
_OF_A_REQUEST = ("method", "path", "request", "host", "client_ip", "user_agent", "forwarded_for", "referer")

# Lines with their fields, or with the `text` inside an envelope, or with a `reason` to reject them.
Claimed = Iterator[pl.DataFrame]


class JsonParser:
    """`mapped` holds the user's own paths, which come before a format's. Threads may share a parser.

    A line with a time is a request only if it has a field of one, or one of the `chosen` fields.
    """

    def __init__(
        self,
        formats: Sequence[JsonFormat],
        fields: Sequence[str],
        mapped: Mapping[str, str],
        chosen: Sequence[str],
    ) -> None:
        self._formats, self._fields, self._mapped = formats, fields, mapped
        self._telling = [
            name
            for name in dict.fromkeys([*_OF_A_REQUEST, *with_sources(chosen), *mapped])
            if name != "timestamp"
        ]
        self._named = tuple(dict.fromkeys([*fields, *self._telling]))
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
        for frame in found:
            if "#format" in frame.columns:
                parsed.raw.append(frame)
            elif "text" in frame.columns:
                inner.append(frame)
            else:
                parsed.rejects.append(frame)
        return pl.concat(inner)

    def _open(self, lines: pl.DataFrame, data: bytes | None) -> JsonObjects | None:
        if lines.is_empty():
            return None
        try:
            return JsonObjects(lines["text"], data or syntax.join(lines["text"]), self._keys)
        except UnsoundError:
            return None

    def _claim(self, objects: JsonObjects, lines: pl.DataFrame) -> Claimed:
        left = pl.repeat(True, len(lines), eager=True)
        for listed in self._formats:
            for format, rows in self._fitting(objects, listed, lines["text"], left):
                yield from self._read(objects, format, lines.select("#line"), rows)
                left = left & ~rows
            if not left.any():
                return
        yield lines.filter(left).select("#line", reason=pl.lit(NO_REQUEST))

    def _fitting(
        self, objects: JsonObjects, format: JsonFormat, text: pl.Series, rows: pl.Series
    ) -> Iterator[tuple[JsonFormat, pl.Series]]:
        if format.gate and not (rows := rows & text.str.contains(format.gate)).any():
            return
        for paths in format.signature:
            if rows.any():
                names = [paths] if paths in self._mapped.values() else paths.split()
                rows = rows & objects.first(names, rows).is_not_null()
        rows = Fields(objects, format, self._mapped, rows).meets(format.only_if)
        if format.unless and rows.any():
            rows = rows & ~text.str.contains(format.unless)
        if not rows.any():
            return
        if not format.is_nested:
            yield format, rows
            return
        outlines = nested.outlines(text.set(~rows, None))
        alike: dict[nested.Paths, list[str]] = {}
        for outline in outlines.drop_nulls().unique(maintain_order=True):
            if paths_found := nested.find_paths(outline, self._named):
                alike.setdefault(paths_found, []).append(outline)
        for paths_found, own in alike.items():
            yield replace(format, paths=dict(paths_found)), outlines.is_in(own).fill_null(False)

    def _read(
        self, objects: JsonObjects, format: JsonFormat, lines: pl.DataFrame, rows: pl.Series
    ) -> Claimed:
        if format.name == ENVELOPE:
            inner = objects.first(format.inner.split(), rows).str.replace_all("\n", " ", literal=True)
            yield split(lines.with_columns(text=inner), rows)[0]
            return
        fields = Fields(objects, format, self._mapped, rows)
        kept = rows
        if format.refusal:
            kept = rows & fields.is_blocked()
        elif format.name == "json" and format is not NATIVE:
            telling = [path for name in self._telling for path in fields.paths(name)]
            kept = rows & objects.first(telling, rows).is_not_null()
            if not kept.equals(rows):  # An application's own lines have a status such as `info`.
                kept |= fields.meets({" ".join(format.paths_of("status")): "^[1-5][0-9][0-9]$"})
        if not kept.equals(rows):
            yield lines.filter(rows & ~kept).with_columns(reason=pl.lit(format.refusal or NO_REQUEST))
        if kept.any():
            columns = Fields(objects, format, self._mapped, kept).extract(self._fields)
            frame = pl.DataFrame({"#line": lines["#line"]} | columns)
            yield split(frame.with_columns(pl.lit(format.name).alias("#format")), kept)[0]
