"""Three sites over three hours. One attacker probes two of them, and gets a repository from the first."""

from tests.review.traffic import HOSTILE
from tests.support.incidents import probes, request, tries, visit

SHOP, BLOG, QUIET = "a.example", "b.example", "c.example"
GUESSER, INJECTOR = "192.0.2.66", "2001:db8:bad::1"
GUESSES = 60
HOSTILE_PATH = "/" + HOSTILE.replace("#", "").replace("../", "")


def _visits(host):
    lines = []
    for number in range(36):
        client, second = f"198.51.100.{number}", 300 * number
        lines += [*visit(second, client), *visit(second + 5, client, "/about", 9000)]
        agent = lines[-1]["user_agent"]
        lines += tries(second + 9, 1, 200, client=client, user_agent=agent)
    return [one | {"host": host} for one in lines]


LINES = sorted(
    [
        *(line for host in (SHOP, BLOG, QUIET) for line in _visits(host)),
        *probes(3700),
        request(3720, "/.git/config", 200, 300),
        request(3721, "//.git/HEAD", 200, 23),
        *probes(7300, host=BLOG),
        *tries(4000, GUESSES, client=GUESSER, host=BLOG),
        *(
            request(
                5000 + n, f"{HOSTILE_PATH}?q=' or 1=1-- {n}", client=INJECTOR, host=BLOG, user_agent=HOSTILE
            )
            for n in range(6)
        ),
    ],
    key=lambda one: one["timestamp"],
)


def by_kind(incidents):
    """Ids by kind. Of the probing, the one on the shop."""
    return {one["kind"]: one["id"] for one in incidents if (one["kind"], one["entity"]) != ("probing", BLOG)}
