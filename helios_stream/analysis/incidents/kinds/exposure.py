"""Exposure: a secret or a dump was really served.

Most 200s for a secret's name are some other page. So a download is told at once, and is then looked at again
for a while, as the site shows more of its ways.
"""

import re
from dataclasses import dataclass, field
from itertools import pairwise

from helios_stream.analysis.incidents.clients import Client
from helios_stream.analysis.incidents.incident import MOST_PATHS, SETTLE_S, Incident, Incidents, Kind
from helios_stream.analysis.incidents.known.secrets import OWN, SECRETS
from helios_stream.analysis.incidents.limits import DAY_S
from helios_stream.analysis.incidents.signals import Signal
from helios_stream.analysis.incidents.site import Page, Site, is_among, is_same_size, top_folder
from helios_stream.analysis.incidents.wording import busiest_paths, counted, printable, who

# A steady catch-all page has two sizes, compressed and not, and a size this near to either is not believed.
_STEADY_SIZES, _NEAR = 2, 0.1
# Apache's %O counts the certificates too, in the first answer of each connection.
_HANDSHAKE_BYTES = range(2000, 7000)
# A page with more sizes than that could have any between them, and a file must be this many times off.
_FAR = 2
# A settings file may have a copy. With two more under scanners' names, it is more likely a catch-all page.
_COPIES = 2
# A client that has missed this many more pages than it got is searching, though not yet accused.
_SUSPECT_MISSES = 3
# One of a download's first few files is enough to bear it out.
_MOST_DOUBTS = 16
_REPOSITORY = re.compile(SECRETS["repository"].pattern, re.IGNORECASE)


def _summary(incident: Incident) -> str:
    first, *others = busiest_paths(incident.succeeded.values())
    if not others:
        return f"{who(incident)} downloaded {first}."
    folders = {_folder(one.path) for one in incident.succeeded.values()}
    under = f" under {printable(folders.pop())}" if len(folders) == 1 else ""
    more = "more than " * (len(incident.succeeded) > MOST_PATHS // 2)
    return f"{who(incident)} downloaded {first} and {more}{counted(len(others), 'other file')}{under}."


# The file is there until someone removes it, and scanners find it again within days.
EXPOSURE = Kind("exposure", 7 * DAY_S, _summary)


@dataclass(slots=True)
class Exposure:
    doubts: dict[str, list[Signal]] = field(default_factory=dict)  # For each new incident, its first files.

    def see(self, signal: Signal, client: Client, site: Site, incidents: Incidents) -> None:
        """Take a secret's name that was answered with success."""
        page = site.page(signal.path)
        if page is None or signal.method not in ("GET", "") or signal.status not in (200, 206):
            return
        if _is_on_offer(signal, page, client) or not _is_real(signal, site):
            return
        keys = [_folder(signal.path), f"client {client.key}"]
        incident = incidents.sharing(EXPOSURE, keys)
        if incident is None:
            incident = incidents.start(EXPOSURE, signal)
            incident.raise_to("high", site.around(signal.path).describe())
            if not incident.requests:
                self.doubts[incident.id] = []
        what = f"holds {SECRETS[signal.secret].what}."
        if not any(reason.endswith(what) for reason in incident.reasons):
            incident.explain(f"By its name, {printable(keys[0])} {what}")
        incident.add_keys(keys)
        incident.relate(client.accused.values())
        incident.add(signal, client.is_shared, has_succeeded=True)
        client.accused[EXPOSURE.name] = incident.id
        doubts = self.doubts.get(incident.id)
        if (
            doubts is not None
            and len(doubts) < _MOST_DOUBTS
            and all(one.path != signal.path for one in doubts)
        ):
            doubts.append(signal)

    def look_again(self, now_s: int, site: Site, incidents: Incidents) -> None:
        for name, doubts in list(self.doubts.items()):
            incident = incidents.open[name]
            wrong = {one.path for one in doubts if not _is_real(one, site)}
            doubts[:] = [one for one in doubts if one.path not in wrong]
            incident.succeeded = {
                key: one for key, one in incident.succeeded.items() if one.path not in wrong
            }
            if not doubts or not incident.succeeded:
                incidents.withdraw(incident)
            if name not in incidents.open or now_s - incident.first_s > SETTLE_S:
                del self.doubts[name]


def _folder(path: str) -> str:
    """A repository's folder, or else the path itself."""
    found = _REPOSITORY.search(path)
    return path[: found.end()] if found else path


def _is_on_offer(signal: Signal, page: Page, client: Client) -> bool:
    """Whether the client came to the file as visitors do. If it followed a link, the page keeps that."""
    is_suspect = client.is_attacker or client.unserved >= client.served + _SUSPECT_MISSES
    if not is_suspect and signal.secret != OWN:
        # Nothing links to a hidden file, so there a referrer or a crawler's name alone is not believed.
        is_hidden = "/." in signal.path
        page.is_linked |= signal.is_linked and (not is_hidden or client.is_browser or client.served > 1)
        if signal.crawler and not is_hidden:
            return True
    if SECRETS[signal.secret].is_sure:
        return False
    is_public = page.is_common or page.first_client not in (None, signal.address)
    return is_public or signal.is_linked or not is_suspect


def _is_real(signal: Signal, site: Site) -> bool:
    page, size = site.page(signal.path), signal.size
    if page and page.is_linked:
        return False
    if not site.logs_sizes:
        return site.around(signal.path).says_not_found
    return (
        size in SECRETS[signal.secret].sizes
        and not _is_catch_all(signal, site)
        and not _has_twin(signal, site)
    )


def _is_catch_all(signal: Signal, site: Site) -> bool:
    """The less a site refuses, the further a size must be from those of its front and catch-all pages."""
    size, around = signal.size, site.around(signal.path)
    if is_among(size, site.front_sizes) or is_among(size, site.catch_all_sizes):
        return True
    sizes = sorted({*site.catch_all_sizes, *site.front_sizes})
    if not sizes or around.says_not_found or (around.redirected and not around.caught):
        return False
    jumps = sum(larger > smaller * (1 + _NEAR) for smaller, larger in pairwise(sizes))
    if around.caught and (jumps < _STEADY_SIZES or site.whole.says_not_found):
        gaps = ((size - other, other) for other in site.catch_all_sizes)
        return any(abs(gap) <= _NEAR * other or gap in _HANDSHAKE_BYTES for gap, other in gaps)
    return sizes[0] / _FAR <= size <= sizes[-1] * _FAR


def _has_twin(signal: Signal, site: Site) -> bool:
    """Whether the answer has the size of one that this file cannot be."""
    path, size = signal.path, signal.size
    # A rule for a prefix gives the same page for all that starts with it, as /login does for /login-app/.env.
    prefixes = (path[:end] for end in range(2, path.rfind("/") + 1) if not path[end].isalnum())
    if any(
        (page := site.page(prefix)) and page.size and is_same_size(size, page.size) for prefix in prefixes
    ):
        return True
    # So does a route with a wildcard, for all that lies in its folder.
    parent, folder = path.rpartition("/")[0], site.folders.get(top_folder(path))
    neighbours = folder.sizes.items() if folder and (parent or not folder.not_found) else ()
    if any(is_same_size(size, other) and key.startswith(parent) for other, key in neighbours):
        return True
    twins = {
        other: one for other, one in site.odd_answers.items() if other != path and is_same_size(size, one[1])
    }
    refuses, own_family = site.around(path).says_not_found, SECRETS[signal.secret].what
    if any(family != own_family and (other == size or not refuses) for family, other in twins.values()):
        return True
    # Copies of one file have one size too, but then the site refuses the names that it lacks.
    is_everywhere = len({_folder(other) for other in twins} - {_folder(path)}) >= _COPIES
    return is_everywhere and not refuses
