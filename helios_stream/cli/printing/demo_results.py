"""What `helios demo` prints: the three lists, and which of them found each planted attack."""

from collections.abc import Sequence

from helios_stream.analysis.published import Record
from helios_stream.analysis.records import from_iso
from helios_stream.cli.printing.terminal import Terminal
from helios_stream.review.incidents.index import IncidentIndex
from helios_stream.review.incidents.triage import Standings
from helios_stream.review.pages import attention
from helios_stream.simulator import Planted

_FAMILIES = {"burst": "a burst from one tool", "rotating_browsers": "guesses under 60 browsers' names"}
FAMILIES = tuple(_FAMILIES)


def show_lists(
    terminal: Terminal, burst: Planted, records: Sequence[Record], incidents: IncidentIndex
) -> None:
    """Every site has recommendations in every window. Those shown are of the `burst`'s site, as it begins."""
    terminal.line(
        "\n1. Recommendations, by the paper's method: where does a site rank unusually high or low?", "bold"
    )
    terminal.recommendations(_during(burst, records)[:1], "host")
    terminal.line(
        "Sites are ranked by how many such requests they get. Here the rank is far from the expected one.",
        "dim",
    )

    terminal.line("\n2. Alerts: what has shifted in a site's mix of traffic?", "bold")
    for record in sorted(records, key=lambda one: one["window_start"]):
        for alert in (one for one in record["alerts"] if one["status"] == "new"):
            terminal.alert(record, alert, "new")

    found = attention.of(incidents.all, Standings())
    terminal.line("\n3. Incidents: who is attacking, how, and did it work?", "bold")
    terminal.line(f"{found.headline}. {found.rest}")
    terminal.incidents([one.whole() for one in incidents.all], {})


def show_planted(
    terminal: Terminal,
    planted: Sequence[Planted],
    others: dict[str, str],
    records: Sequence[Record],
    incidents: IncidentIndex,
) -> None:
    """`others` describes the attack on each further site, which has no pattern to find in records."""
    lists = {one.entity: _in_records(one, records) for one in planted}
    terminal.line("\nWhat was planted, and what found it", "bold")
    rows = []
    for entity, attack in ({one.entity: _FAMILIES[one.family] for one in planted} | others).items():
        kinds = dict.fromkeys(f"{one.kind} incident" for one in incidents.on(entity))
        rows.append([entity, attack, ", ".join([*lists.get(entity, []), *kinds]) or "nothing"])
    terminal.table(["host", "attack", "found by"], rows, most_chars=80)


def _in_records(attack: Planted, records: Sequence[Record]) -> list[str]:
    during, labels = _during(attack, records), attack.pattern.items()
    places = [
        place
        for record in during
        for place, one in enumerate(record["recommendations"], 1)
        if labels <= one["combination"].items()
    ]
    has_alert = any(labels & one["pattern"].items() for record in during for one in record["alerts"])
    return ([f"recommendation {min(places)}"] if places else []) + ["alert"] * has_alert


def _during(attack: Planted, records: Sequence[Record]) -> list[Record]:
    own = (one for one in records if one["entity"] == attack.entity)
    start_s, end_s = attack.start.timestamp(), attack.end.timestamp()
    found = [one for one in own if start_s <= from_iso(one["window_start"]) < end_s]
    return sorted(found, key=lambda one: one["window_start"])
