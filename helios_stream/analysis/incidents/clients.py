"""Who a request is from, and how that client has behaved."""

from dataclasses import dataclass, field

from helios_stream.analysis.addresses import packed
from helios_stream.analysis.incidents.kind_table import KINDS
from helios_stream.analysis.incidents.known.edges import is_edge
from helios_stream.analysis.incidents.known.path_shapes import ASSET
from helios_stream.analysis.incidents.limits import DAY_S, make_room, put_latest
from helios_stream.analysis.incidents.signals import Signal
from helios_stream.analysis.incidents.site import SERVED, Answer

MOST_CLIENTS = 20_000
MEMORY_S = DAY_S  # How long what a client did counts for it or against it.

# A household has a few browsers. An address with this many, each served more than once, is a crowd.
_CROWD_AGENTS = 5
_AGENTS_KEPT = 24
_ATTACKS = frozenset(name for name, kind in KINDS.items() if kind.are_attackers)
_IPV4_IN_IPV6 = "64:ff9b:"  # A translator puts all IPv4 clients into this one network.


@dataclass(slots=True)
class Client:
    """An address, an IPv6 /64, or one user agent at an address that many people share."""

    key: str
    since_s: int
    last_s: int
    is_shared: bool = False
    served: int = 0  # Signals, not counting a page that is asked for again and again.
    unserved: int = 0
    assets: int = 0
    last_page: str = ""
    last_login: str = ""  # For a short time after a try.
    agents: dict[str, int] = field(default_factory=dict)  # How often each was served, up to twice.
    crowd: int = 0  # The agents that were served twice.
    accused: dict[str, str] = field(default_factory=dict)  # The id of its incident, for each kind.

    @property
    def is_browser(self) -> bool:
        return self.assets > 0

    @property
    def is_attacker(self) -> bool:
        return bool(self.accused) and not _ATTACKS.isdisjoint(self.accused)

    def note(self, signal: Signal, answer: Answer) -> None:
        if signal.first_s - self.since_s > MEMORY_S:
            self.since_s, self.served, self.unserved = signal.first_s, self.served // 2, self.unserved // 2
        if signal.last_s > self.last_s:
            self.last_s = signal.last_s
        if signal.shape == ASSET and not signal.secret:
            self.assets += signal.is_linked or answer is SERVED
            self.served += answer is SERVED
        elif answer is not SERVED or signal.attack or signal.login:
            self.unserved += 1
        elif signal.path != self.last_page:
            self.served += 1
            self.last_page = signal.path

    def note_agent(self, agent: str) -> None:
        times = self.agents.get(agent, 0)
        if times < 2 and self.crowd < _CROWD_AGENTS:
            put_latest(self.agents, agent, times + 1, _AGENTS_KEPT)
            self.crowd += times


@dataclass(slots=True)
class Clients:
    table: dict[str, Client] = field(default_factory=dict)

    def at_address(self, signal: Signal) -> Client:
        """Everyone at the signal's address."""
        key = signal.address
        if ":" in key and not key.startswith(_IPV4_IN_IPV6):
            key = packed(key)[:8].hex() or key
        return self._get(key, signal, is_shared=False)

    def sender(self, signal: Signal, address: Client) -> Client:
        """The address itself, unless it is a crowd.

        A scanner that changes its name at each request is none: most of its requests fail.
        """
        is_crowd = address.crowd >= _CROWD_AGENTS and address.served > address.unserved
        if address.is_shared or (is_crowd and not address.accused):
            return self._get(f"{address.key} {signal.agent}", signal, is_shared=True)
        return address

    def _get(self, key: str, signal: Signal, is_shared: bool) -> Client:
        client = self.table.get(key)
        if client is None or signal.first_s - client.last_s > MEMORY_S:
            make_room(self.table, MOST_CLIENTS, lambda one: (bool(one.accused), one.last_s))
            is_shared = is_shared or not signal.address or is_edge(signal.address)
            client = self.table[key] = Client(key, signal.first_s, signal.last_s, is_shared)
        return client
