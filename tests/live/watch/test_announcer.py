from helios_stream.live.watch.announcer import Announcer
from tests.support.incidents import incidents_of, probes
from tests.support.traffic import T0


def test_an_incident_is_published_again_when_only_its_signs_change():
    (incident,), announcer = incidents_of(probes()), Announcer("a.example", ())
    states = [["probes"], ["probes"], ["probes", "payloads"], ["probes", "payloads"], ["probes"]]
    changes = [list(announcer.announce([incident | {"signs": signs}], 0, 0, T0)) for signs in states]
    assert list(map(len, changes)) == [1, 0, 1, 0, 1]
