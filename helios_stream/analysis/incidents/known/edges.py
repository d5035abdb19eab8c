"""Tells the addresses from which a CDN reaches a site.

Other proxies, and offices, are known by their many browsers.
"""

import ipaddress
import socket
from bisect import bisect_right
from collections.abc import Iterable

from helios_stream.settings import cdns

_FAMILIES = {4: b"4", 16: b"6"}  # By an address's length.


def packed(address: str) -> bytes:
    """An address as bytes that sort by family and then by number. Empty for what is no address."""
    try:
        if ":" in address:
            return b"6" + socket.inet_pton(socket.AF_INET6, address)
        return b"4" + socket.inet_pton(socket.AF_INET, address)
    except (OSError, ValueError):
        return b""


class Ranges:
    """A set of networks. `in` takes an address's 4 or 16 bytes."""

    def __init__(self, networks: Iterable[str]) -> None:
        # Each range's first address and a key just past its last, so an odd position lies within a range.
        self._bounds: list[bytes] = []
        for first, end in sorted(map(_bounds, networks)):
            if self._bounds and first < self._bounds[-1]:
                self._bounds[-1] = max(self._bounds[-1], end)
            else:
                self._bounds += [first, end]

    def __contains__(self, address: bytes) -> bool:
        return self.holds(_FAMILIES[len(address)] + address)

    def holds(self, key: bytes) -> bool:
        """Take an address as `packed` gives it."""
        return bisect_right(self._bounds, key) % 2 == 1

    def overlaps(self, network: str) -> bool:
        first, end = _bounds(network)
        return self.holds(first) or bisect_right(self._bounds, first) != bisect_right(self._bounds, end)


def _bounds(network: str) -> tuple[bytes, bytes]:
    addresses = ipaddress.ip_network(network)
    return packed(str(addresses[0])), packed(str(addresses[-1])) + b"\0"


_EDGES = Ranges(cdns.expand(cdns.CDNS))
BY_CDN = {name: Ranges(cdns.expand([name])) for name in cdns.CDNS}


def is_edge(address: str) -> bool:
    return _EDGES.holds(packed(address))


def has_edges(network: str) -> bool:
    return _EDGES.overlaps(network)


def cdn_of(address: str) -> str | None:
    key = packed(address)
    return next(name for name, ranges in BY_CDN.items() if ranges.holds(key)) if _EDGES.holds(key) else None
