"""Whether a 200 for a secret's name is that secret, and not some other page or a download on offer."""

import re
from itertools import pairwise

from helios_stream.analysis.incidents.clients import Client
from helios_stream.analysis.incidents.known.path_shapes import ASSET
from helios_stream.analysis.incidents.known.secrets import DUMP, OBJECT, OWN, REPOSITORY, SECRETS
from helios_stream.analysis.incidents.signals import Signal
from helios_stream.analysis.incidents.site import Page, Site, is_among, is_same_size, top_folder

# Secrets lie in an application's own folder. Deeper down, their names are files on a code host or a drive.
_MOST_FOLDERS = 2
# A steady catch-all page has two sizes, compressed and not, and a size this near to either is not believed.
_STEADY_SIZES, _NEAR = 2, 0.1
# Apache's %O counts the certificates too, in the first answer of each connection.
_HANDSHAKE_BYTES = range(2000, 7000)
# A page with more sizes than that could have any between them, and a file must be this many times off.
_FAR = 2
_HEADERS_VARY = 8  # Bytes, by their numbers and dates.
# A settings file may have a copy. With two more under scanners' names, it is more likely a catch-all page.
_COPIES = 2
_REPOSITORY = re.compile(SECRETS[REPOSITORY].pattern, re.IGNORECASE)


def secret_of(path: str) -> str:
    """A repository's folder, or else the path itself."""
    found = _REPOSITORY.search(path)
    return path[: found.end()] if found else path


def note_link(signal: Signal, page: Page, client: Client) -> None:
    """Anyone can send a referrer. It clears a file for good only from a browser, or from a second client."""
    if _follows_link(signal, client):
        page.is_linked |= client.is_browser or page.first_linked not in (None, signal.address)
        page.first_linked = signal.address if page.first_linked is None else page.first_linked


def is_on_offer(signal: Signal, page: Page, client: Client) -> bool:
    """Whether the client came to the file as visitors do."""
    if _follows_link(signal, client):
        return True
    if signal.secret == DUMP:  # A crawler finds a sample database by a link.
        return bool(signal.crawler and top_folder(signal.path)) and not client.is_attacker
    if signal.secret == OWN or (SECRETS[signal.secret].is_sure and _folders(signal.path) <= _MOST_FOLDERS):
        return False
    return page.was_served_to_others(signal.address) or signal.is_linked or not client.is_attacker


def is_real(signal: Signal, site: Site) -> bool:
    """Whether the answer was the file, by all that is now known of the site."""
    page = site.page(signal.path)
    if page and page.is_linked:
        return False
    if not site.logs_sizes:
        return site.around(signal.path).says_not_found or signal.secret == OBJECT
    if signal.size not in SECRETS[signal.secret].sizes:
        return False
    if signal.secret == OBJECT:
        return signal.size not in site.catch_all_sizes
    is_empty = any(abs(signal.size - other) <= _HEADERS_VARY for other in site.empty_sizes)
    return not (is_empty or _is_catch_all(signal, site) or _has_twin(signal, site))


def _folders(path: str) -> int:
    """Those above the file, or above its hidden folder."""
    return path.partition("/.")[0].count("/") if "/." in path else path.count("/") - 1


def _follows_link(signal: Signal, client: Client) -> bool:
    if not signal.is_linked or client.is_attacker or signal.secret == OWN:
        return False
    if "/." not in signal.path or signal.shape == ASSET or _folders(signal.path) > _MOST_FOLDERS:
        return True
    # A manual may link to its sample of a hidden file. Nothing links to the site's own /.git or /.env, but
    # scanners and browser extensions say so.
    return client.is_browser and not signal.path.startswith("/.")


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
    """Whether an unrelated path gave an answer of this size."""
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
    is_everywhere = len({secret_of(other) for other in twins} - {secret_of(path)}) >= _COPIES
    return is_everywhere and not refuses
