"""What to do about an incident, the most urgent first."""

from helios_stream.analysis.incidents.published import PublishedIncident, signs_of
from helios_stream.analysis.incidents.signs import NOTHING_NEEDED


def next_steps(incident: PublishedIncident) -> list[str]:
    signs = signs_of(incident)
    if incident["severity"] == "low" and all(sign.low_means_bounced for sign in signs):
        return [NOTHING_NEEDED]
    return list(dict.fromkeys(step for sign in signs for step in sign.next_steps))
