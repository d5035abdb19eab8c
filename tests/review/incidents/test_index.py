"""Lists of incidents: who attacks several sites, what needs attention, and the chart of the period."""

from datetime import UTC, datetime

from helios_stream.analysis.incidents.triage import Triage
from helios_stream.review.incidents.index import IncidentIndex
from helios_stream.review.incidents.triage import Standings
from helios_stream.review.pages import attention, period
from helios_stream.scanning.scan_archive import ScanArchive
from helios_stream.settings import Settings
from tests.support.incidents import incidents_of, probes

(PROBING,) = incidents_of(probes())


def incident(name, entity="a.example", shared=False, **fields):
    clients = [one | {"shared": shared} for one in PROBING["clients"]]
    return PROBING | {"id": name, "entity": entity, "clients": clients} | fields


def test_only_a_client_of_its_own_that_attacks_another_site_is_marked():
    def marked(*others):
        index = IncidentIndex.of([incident("first"), *others])
        return index.other_entities(index.get("first"))

    assert marked(incident("x", "b.example"), incident("y", "c.example")) == ["b.example", "c.example"]
    assert (
        marked(incident("x"), incident("y", "b.example", kind="crawl"), incident("z", "c.example", True))
        == []
    )


def test_an_acknowledged_incident_moves_down_until_its_severity_rises():
    def first(severity):
        index = IncidentIndex.of([incident("a", severity=severity), incident("b", severity=severity)])
        now = datetime.now(UTC)
        given = Triage(
            incident="a", state="acknowledged", severity="medium", last_seen=now, author="x", created=now
        )
        return getattr(attention.of(index.all, Standings([given])), severity)[0].id

    assert [first(severity) for severity in ("low", "medium", "high")] == ["b", "b", "a"]


def test_the_chart_gives_lanes_to_the_worst_sites_and_loses_no_mark_of_the_others():
    found = [incident(f"{n}", f"site-{n:02}") for n in range(30)] + [
        incident("x", "site-29", severity="high")
    ]
    archive = ScanArchive(Settings())
    chart = period.chart(archive, IncidentIndex.of(found).all, [], 10)
    archive.close()
    assert [chart.lanes[0].entity, chart.lanes[-1].entity, len(chart.lanes), chart.others] == [
        "site-29",
        None,
        13,
        18,
    ]
    assert sum(len(lane.marks) for lane in chart.lanes) == 31
