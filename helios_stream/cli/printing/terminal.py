"""Records for a person at a terminal. Log text is never taken for markup or for an escape."""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import orjson
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from helios_stream.analysis.incidents.published import PublishedIncident
from helios_stream.analysis.published import Record
from helios_stream.analysis.wording import is_fall
from helios_stream.logs.advice import shown

_LABEL_CHARS = 40
_MARKS = ("known_threat", "declared_crawler")
SEVERITY_STYLES = {"high": "bold red", "medium": "bold yellow", "low": ""}


class Terminal:
    """Lines are never wrapped, so that they can be searched."""

    def __init__(self) -> None:
        self._console = Console(soft_wrap=True)

    def line(self, text: str = "", style: str = "") -> None:
        if style and self._console.is_terminal:
            self._console.print(Text(text, style))
        else:
            print(text)

    def table(
        self, head: Sequence[str], rows: Iterable[Sequence[object]], most_chars: int = _LABEL_CHARS
    ) -> None:
        """Numbers go to the right of their column."""
        listed = list(rows)
        right = [isinstance(cell, int | float) for cell in listed[0]] if listed else [False] * len(head)
        cells = [[_cell(cell, most_chars) for cell in row] for row in [head, *listed]]
        for index, line in enumerate(_aligned(cells, right)):
            self.line(f"  {line}".rstrip(), "" if index else "dim")

    def alerts(self, records: Iterable[Record]) -> None:
        for record in records:
            for alert in record["alerts"]:
                self.alert(record, alert, alert["status"])

    def alert(self, record: Record, alert: Mapping[str, Any], status: str) -> None:
        marks = "".join(f"  {name.replace('_', ' ')}" for name in _MARKS if alert.get(name))
        where = f"{record['window_start']}  {shown(record['entity'], 80)}"
        self.line(f"ALERT {alert['id']}  {where}  {status}{marks}", "bold red")
        self.line(f"  {pattern(alert['pattern'])}")
        self.line(f"  {shown(alert['summary'], 600)}")

    def incidents(
        self, incidents: Sequence[PublishedIncident], states: Mapping[str, str], brief: bool = False
    ) -> None:
        """A row each, with its triage. High and medium ones have their reasons, unless it is `brief`."""
        if not incidents:
            self.line("No incidents.")
            return
        names = ["severity", "kind", "entity", "first_seen", "last_seen", "status", "id"]
        rows = [[name.replace("_", " ") for name in names]]
        fields: Sequence[Mapping[str, Any]] = incidents
        rows += [[shown(one[name], _LABEL_CHARS) for name in names] for one in fields]
        head, *lines = _aligned(rows, [False] * len(names))
        self.line(head, "dim")
        for incident, line in zip(incidents, lines, strict=True):
            state = states.get(incident["id"], "new")
            marks = "  known threat" * incident["known_threat"] + f"  {state}" * (state != "new")
            self.line(line + marks, SEVERITY_STYLES[incident["severity"]])
            self.line(f"  {shown(incident['summary'], 600)}")
            if incident["severity"] != "low" and not brief:
                self.line(f"  {shown(' '.join(incident['reasons']), 1200)}", "dim")

    def incident_change(self, incident: PublishedIncident) -> None:
        """Two lines, for a list that grows."""
        where = _where(incident["kind"], incident["id"], incident["entity"])
        head = f"{incident['last_seen']}  {incident['status']:5}  {incident['severity']:6}  {where}"
        self.line(head + "  known threat" * incident["known_threat"], SEVERITY_STYLES[incident["severity"]])
        self.line(f"  {shown(incident['summary'], 600)}")

    def withdrawal(self, kind: str, incident_id: str, entity: str) -> None:
        """A line in the same list, for an incident that was taken back."""
        self.line(f"{'':20}  {'withdrawn':13}  {_where(kind, incident_id, entity)}", "dim")

    def recommendations(
        self, records: Sequence[Record], entity_field: str = "entity", most: int | None = None
    ) -> None:
        """One table for the records of one window, or for the first few of them."""
        requests = sum(record["requests"] for record in records)
        span = f"{records[0]['window_start']} to {records[0]['window_end']}"
        listed = [
            (record, at, one) for record in records[:most] for at, one in enumerate(record["recommendations"])
        ]
        # `tail` may be handed one record of many.
        is_alone = len(records) == 1 and all(
            one["of"] == 1 for one in records[0]["baseline"] + records[0]["recommendations"]
        )
        if is_alone:
            self.line(f"{span}: {requests:,} requests, and no other {entity_field} to rank against.")
            return
        self.line(f"{span}: {requests:,} requests", "bold")
        rows = []
        for record, index, one in listed:
            usual = record["expected_rank"]
            notes = ["a fall in rank"] * is_fall(one["rank"], usual)
            notes += ["known threat"] * one["known_threat"] + ([] if index else _notes(record))
            ranks = [f"{one['rank']} of {one['of']}", f"{usual:.1f}" if usual else "-", one["distance"]]
            rows.append(
                [record["entity"], *one["combination"].values(), one["value"], *ranks, ", ".join(notes)]
            )
        if rows:
            self.table(
                [
                    entity_field,
                    *listed[0][2]["combination"],
                    "value",
                    "rank",
                    "expected rank",
                    "distance",
                    "",
                ],
                rows,
            )
        else:
            self.line("  No recommendations.")


def pattern(labels: Mapping[str, str]) -> str:
    return " ".join(f"{shown(name)}={shown(label, 80)}" for name, label in labels.items()) or "all requests"


def print_json(objects: Iterable[object]) -> None:
    sys.stdout.flush()
    for one in objects:
        line = orjson.dumps(one, option=orjson.OPT_APPEND_NEWLINE)
        if not line.isascii() or b"\x7f" in line:  # JSON leaves some control characters as they are.
            line = line.decode().translate(_CONTROLS).encode()
        sys.stdout.buffer.write(line)
    sys.stdout.buffer.flush()


_CONTROLS = {
    code: f"\\u{code:04x}" for code in (*range(0x7F, 0xA0), *range(0x2028, 0x202F), *range(0x2066, 0x206A))
}


def _where(kind: str, incident_id: str, entity: str) -> str:
    return f"{kind:9}  {shown(incident_id)}  {shown(entity, 80)}"


def _aligned(cells: Sequence[Sequence[str]], right: Sequence[bool]) -> Iterator[str]:
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        padded = (pad + cell if at else cell + pad for cell, pad, at in zip(row, pads, right, strict=True))
        yield "  ".join(padded).rstrip()


def _notes(record: Record) -> list[str]:
    counts = [
        f"{record[name]:,} {name.replace('_', ' ')}" for name in ("held_back", "overflow") if record[name]
    ]
    return counts + ["incomplete"] * record["incomplete"]


def _cell(value: object, most_chars: int) -> str:
    if isinstance(value, float):
        return f"{value:,.3f}"
    return f"{value:,}" if isinstance(value, int) else shown(str(value), most_chars)
