"""What `helios inspect` prints: the story of an incident, a finding, or a client or path that is followed."""

from collections.abc import Iterable, Sequence

from helios_stream.analysis.incidents.published import PublishedPath
from helios_stream.analysis.records import iso
from helios_stream.analysis.wording import counted, percent
from helios_stream.cli.printing.terminal import SEVERITY_STYLES, Terminal, pattern
from helios_stream.logs.advice import shown
from helios_stream.review.evidence.model import TITLES, Evidence
from helios_stream.review.evidence.trail import Trail
from helios_stream.review.incidents.followed import ANSWER_IS_NO_PROOF, Followed
from helios_stream.review.incidents.index import IncidentIndex, Listed
from helios_stream.review.incidents.next_steps import next_steps
from helios_stream.review.incidents.triage import Standing, Standings
from helios_stream.review.pages.charts import trail_columns

_ROWS, _COLUMNS, _BAR = 10, 12, 40


def finding(terminal: Terminal, evidence: Evidence) -> None:
    named, total = evidence.finding, evidence.requests
    terminal.line(f"{iso(named.start)}  {shown(named.entity, 80)}  {pattern(named.pattern)}", "bold")
    terminal.line(
        f"{total:,} of {evidence.entity_requests:,} requests ({percent(total, evidence.entity_requests)})"
    )
    _gaps(terminal, evidence)
    _tops_and_samples(terminal, evidence, TITLES)


def incident(
    terminal: Terminal, listed: Listed, index: IncidentIndex, standing: Standing, trail: Trail
) -> None:
    whole = listed.whole()
    head = f"{listed.severity.capitalize()}: {listed.kind} on {shown(listed.entity, 80)}  {listed.id}"
    terminal.line(head, SEVERITY_STYLES[listed.severity] or "bold")
    terminal.line(shown(listed.summary, 600))
    when = f"{whole['first_seen']} to {whole['last_seen']}, {whole['status']}."
    terminal.line(f"{when} {shown(standing.sentence(), 2400)}".rstrip())
    _gaps(terminal, trail)
    _requests(terminal, "What seems to have worked", whole["succeeded"])
    _section(terminal, "Why Helios thinks so", whole["reasons"])
    _section(terminal, "Before and after", [f"{one.id}  {one.summary}" for one in index.related(listed)])
    _timeline(terminal, trail)
    terminal.line(f"\nClients ({whole['client_count']:,})", "bold")
    for one in whole["clients"][:_ROWS]:
        roamer = index.roamers.get(one["address"])
        marks = (
            "  [shared: do not block]"
            if one["shared"]
            else f"  [attacks {len(roamer.entities):,} sites]"
            if roamer
            else ""
        )
        terminal.line(
            f"  {one['requests']:7,}  {shown(one['address'], 64)}{marks}  {shown(one['user_agent'], 120)}"
        )
    _requests(terminal, "Paths", whole["paths"])
    _tops_and_samples(terminal, trail, ["status"])
    _section(terminal, "What to do next", next_steps(whole))
    terminal.line(
        "\nFor a WAF rule, change inspect to rule in this command, and add --target.",
        "dim",
    )


def followed(
    terminal: Terminal, what: Followed, incidents: Sequence[Listed], standings: Standings, trail: Trail
) -> None:
    terminal.line(f"{what.kind.capitalize()} {shown(what.text, 300)}", "bold")
    when = f", from {iso(trail.first_s)} to {iso(trail.last_s)}" * bool(trail.requests)
    terminal.line(f"{counted(trail.requests, 'request')}{when}, and {counted(len(incidents), 'incident')}.")
    _gaps(terminal, trail)
    if what.is_path:
        terminal.line(ANSWER_IS_NO_PROOF, "dim")
    if incidents:
        terminal.line()
        terminal.incidents(
            [one.whole() for one in incidents[: 2 * _ROWS]],
            {one.id: standings.of(one).state for one in incidents},
        )
    if trail.requests:
        _section(terminal, "Sites", [f"{one.requests:7,}  {one.value}" for one in trail.entities])
        _timeline(terminal, trail)
        _tops_and_samples(terminal, trail, TITLES)


def _section(terminal: Terminal, title: str, lines: Sequence[str]) -> None:
    if lines:
        terminal.line(f"\n{title}", "bold")
    for line in lines:
        terminal.line(f"  {shown(line, 600)}")


def _requests(terminal: Terminal, title: str, rows: Sequence[PublishedPath]) -> None:
    lines = [
        f"{one['requests']:7,}  {one['status'] or '':3}  {one['method'] or '':4}  {one['path']}"
        for one in rows
    ]
    _section(terminal, title, lines[:_ROWS] + [f"and {len(lines) - _ROWS} more"] * (len(lines) > _ROWS))


def _timeline(terminal: Terminal, trail: Trail) -> None:
    _, columns = trail_columns(trail, _COLUMNS)
    top = max((one.answered + one.refused for one in columns), default=1)
    lines = []
    for start_s, answered, refused in columns:
        bar = "#" * -(-_BAR * answered // top) + "-" * -(-_BAR * refused // top)
        lines.append(f"{iso(start_s)}  {answered + refused:7,}  {bar}".rstrip())
    _section(terminal, "Timeline (# answered, - refused)", lines)


def _gaps(terminal: Terminal, found: Evidence | Trail) -> None:
    if found.gaps:
        terminal.line(f"Partial. {shown(' '.join(found.gaps), 600)}", "yellow")


def _tops_and_samples(terminal: Terminal, found: Evidence | Trail, fields: Iterable[str]) -> None:
    width = len(f"{found.requests:,}")
    for field in fields if found.requests else ():
        top = found.top[field]
        terminal.line(f"\n{TITLES[field]} ({top.distinct:,})", "bold")
        for count in top.values:
            value = "(not logged)" if count.value is None else shown(count.value, 500)
            terminal.line(
                f"  {count.requests:{width},}  {percent(count.requests, found.requests):>6}  {value}"
            )
    if found.samples:
        terminal.line("\nSample lines", "bold")
    for sample in found.samples:
        terminal.line(f"  {shown(sample.source)}: {shown(sample.line, 2000)}")
