"""The table of signs. A sign is a short, stable name for what Helios saw.

Whatever is said or done about an incident follows from its signs, and never from its summary's text.
"""

from dataclasses import dataclass
from typing import Literal

Remedy = Literal["deny", "limit", "ban"]


@dataclass(frozen=True, kw_only=True)
class Sign:
    name: str
    title: str
    # What the attack aims at. That decides what a rule may deny, and what a benign verdict names:
    #   file      the paths that succeeded, which nobody should be served
    #   missing   paths that the site does not have
    #   login     a login, which must stay open and gets few requests from a person
    #   page      any other page, which must stay open
    aim: Literal["file", "missing", "login", "page"]
    # In the order in which they are tried. A remedy that still works when the attacker moves comes first.
    remedies: tuple[Remedy, ...]
    techniques: tuple[str, ...]  # MITRE ATT&CK ids.
    low_means_bounced: bool  # An incident with this sign is low only if the site served none of it.
    next_steps: tuple[str, ...]  # The most urgent first.


NOTHING_NEEDED = (
    "Nothing is needed: the site did not serve what was attacked. A block list will spare you the noise."
)

NEW_SCRIPT = Sign(
    name="new_script",
    title="Intrusion",
    aim="file",
    remedies=("deny", "ban"),
    techniques=("T1505.003",),
    low_means_bounced=False,
    next_steps=(
        "Look at the script on the server. If it is not yours, treat the machine as taken over.",
        "Deny its path with a rule, and keep a copy of the file and of the logs.",
        "Follow the client, to see how the script got there and what else it touched.",
    ),
)
LOGIN = Sign(
    name="login",
    title="Intrusion",
    aim="page",
    remedies=("ban",),  # No rule takes a stolen password back, so even this only buys time.
    techniques=("T1078",),
    low_means_bounced=False,
    next_steps=(
        "Find the account in the application's own log, by the time and the address.",
        "Unless its owner knows that login, reset the password and end all of its sessions.",
        "Look for what was changed: new users, plugins, uploads and keys.",
    ),
)
SERVED = Sign(
    name="served",
    title="Exposure",
    aim="file",
    remedies=("deny",),
    techniques=("T1552.001",),
    low_means_bounced=False,
    next_steps=(
        "Fetch the files yourself, to see what they gave away.",
        "Change every password and key that they hold. A copy is out, and no rule brings it back.",
        "Take them out of the web root, and deny their paths with a rule.",
        "If they are public on purpose, give their path a benign verdict.",
    ),
)
GUESSES = Sign(
    name="guesses",
    title="Guessing",
    aim="login",
    remedies=("limit", "deny", "ban"),
    techniques=("T1110",),
    low_means_bounced=True,
    next_steps=(
        "Limit the rate of tries with a rule. Against guesses that are spread thinly, only a second "
        "factor or a list of allowed addresses lasts.",
        "Make sure that no account has a common or reused password.",
        "Turn off any login that nobody uses, such as /xmlrpc.php on most WordPress sites.",
    ),
)
PAYLOADS = Sign(
    name="payloads",
    title="Injection",
    aim="page",
    remedies=("ban", "deny"),  # No rule closes the hole, so a ban only buys time.
    techniques=("T1190",),
    low_means_bounced=True,
    next_steps=(
        "Check whether the page is vulnerable. An access log cannot show that, but the application's errors "
        "and the database's log can.",
        "Ban the clients with a rule. That buys time, and closes no hole.",
        "If the site has a WAF, use the sample lines to find out why it let this text through.",
    ),
)
SURGE = Sign(
    name="surge",
    title="Flood",
    aim="page",
    remedies=("limit", "deny", "ban"),
    techniques=("T1499.002",),
    low_means_bounced=False,
    next_steps=(
        "Check that the site still answers, and that this is no campaign or load test of your own.",
        "Limit the rate with a rule, as far in front of the site as you can.",
        "Cache the flooded page, if it can be.",
    ),
)
PROBES = Sign(
    name="probes",
    title="Probing",
    aim="missing",
    remedies=("ban", "deny"),
    techniques=("T1595.003",),
    low_means_bounced=True,
    next_steps=(NOTHING_NEEDED,),
)
MANY_PAGES = Sign(
    name="many_pages",
    title="Crawl",
    aim="page",
    remedies=("limit", "deny", "ban"),
    techniques=("T1594",),
    low_means_bounced=False,
    next_steps=(
        "If it calls itself a search engine, check its address by reverse DNS before you block it.",
        "Ask it to slow down in robots.txt, or limit its rate with a rule.",
    ),
)

# The gravest first. The first of an incident's signs gives it its title, its sentence and its remedies.
SIGNS = {one.name: one for one in (NEW_SCRIPT, LOGIN, SERVED, GUESSES, PAYLOADS, SURGE, PROBES, MANY_PAGES)}
