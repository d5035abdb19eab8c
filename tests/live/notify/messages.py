"""The messages that an engine publishes as an incident changes."""

from helios_stream.live.watch.announcer import Announcer
from tests.support.incidents import incidents_of, probes
from tests.support.traffic import T0


def messages(states, now=T0, **fields):
    """Each state is a status and a severity, or `withdrawn`."""
    (incident,), announcer = incidents_of(probes()), Announcer("a.example", ())
    for number, state in enumerate(states.split(", ")):
        status, _, severity = state.partition(" ")
        changed = incident | {"status": status, "severity": severity, "requests": number} | fields
        changes = announcer.announce([changed], 0, 0, now) if severity else announcer.withdraw_all_but(())
        yield from (change.message for change in changes)
