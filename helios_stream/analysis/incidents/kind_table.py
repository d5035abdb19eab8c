"""The table of kinds. No field has a default, so every kind answers every question.

The seven kinds are part of the published format. Anything new is a sign: see signs.py.
"""

from collections.abc import Container
from dataclasses import dataclass
from typing import Literal

from helios_stream.analysis.incidents import signs
from helios_stream.analysis.incidents.limits import DAY_S, HOUR_S, MINUTE_S
from helios_stream.analysis.incidents.signs import SIGNS, Sign


@dataclass(frozen=True, kw_only=True)
class Kind:
    name: str
    quiet_s: int  # An incident ends after this long without a request.
    usual_sign: Sign  # It stands in where an incident has no sign that this release knows.
    # Which of its clients' requests belong to an incident, besides those at the paths that it lists.
    requests: Literal["unserved", "login tries", "attack text", "served secrets", "pages"]
    # Three questions about its clients, from the one that takes the most proof to the one that takes least.
    are_attackers: bool  # All that they do is suspect, and does not show what the site's visitors use.
    are_unwanted: bool  # A rule that also stops their other requests harms no visitor.
    may_be_blocked: bool  # They are on the block list by default.

    def signs_among(self, names: Container[str]) -> list[Sign]:
        """The signs with these names, the gravest first. The list is never empty."""
        return [sign for name, sign in SIGNS.items() if name in names] or [self.usual_sign]


PROBING = Kind(
    name="probing",
    quiet_s=6 * HOUR_S,  # Scanners come back within hours to finish a list.
    usual_sign=signs.PROBES,
    requests="unserved",
    are_attackers=True,
    are_unwanted=True,
    may_be_blocked=True,
)
GUESSING = Kind(
    name="guessing",
    quiet_s=3 * DAY_S,  # A botnet returns to a login every day or two, and is one attack all that time.
    usual_sign=signs.GUESSES,
    requests="login tries",
    are_attackers=True,
    are_unwanted=True,
    may_be_blocked=True,
)
INJECTION = Kind(
    name="injection",
    quiet_s=DAY_S,  # People who work on a hole come back the next day.
    usual_sign=signs.PAYLOADS,
    requests="attack text",
    are_attackers=True,
    are_unwanted=True,
    may_be_blocked=True,
)
FLOOD = Kind(
    name="flood",
    quiet_s=30 * MINUTE_S,  # Floods come in pulses, some minutes apart.
    usual_sign=signs.SURGE,
    requests="pages",
    are_attackers=False,  # They ask for real pages, and some of them may be visitors.
    are_unwanted=True,
    may_be_blocked=True,
)
EXPOSURE = Kind(
    name="exposure",
    quiet_s=7 * DAY_S,  # The file is there until someone removes it, and scanners find it again within days.
    usual_sign=signs.SERVED,
    requests="served secrets",
    are_attackers=False,  # Whoever was served a secret may have done nothing else.
    are_unwanted=False,
    may_be_blocked=True,
)
INTRUSION = Kind(
    name="intrusion",
    quiet_s=DAY_S,  # As for an injection: whoever got in comes back the next day.
    usual_sign=signs.LOGIN,
    requests="pages",
    are_attackers=True,
    are_unwanted=True,
    may_be_blocked=True,
)
CRAWL = Kind(
    name="crawl",
    quiet_s=6 * HOUR_S,  # Crawlers rest for a few hours between runs.
    usual_sign=signs.MANY_PAGES,
    requests="pages",
    are_attackers=False,
    are_unwanted=False,
    may_be_blocked=False,  # It may be a search engine's, and nothing in a log can prove that it is not.
)

KINDS = {one.name: one for one in (PROBING, GUESSING, INJECTION, FLOOD, EXPOSURE, INTRUSION, CRAWL)}
