"""Infers who sent a request, and to which host. These are the roles that an attacker would like to forge."""

from helios_stream.logs.fields.names import LIKELY_HOST
from helios_stream.logs.formats.layouts.places import (
    ADDRESSES,
    NUMBERS,
    SINGLE,
    TIMES,
    UNQUOTED,
    Places,
    RefusedError,
)

_TWO_CLIENTS = "a name or an address could be the client; describe it with --format"

_HOST_IN_DOUBT = "A part looks like a host, but stands where a client's own text may, so it was not believed."
_ADDRESS_IN_DOUBT = "A part looks like the client's address, but stands where a client's own text may."
_SEVERAL_HOSTS = "Several parts look like a host."
_SEVERAL_CHAINS = "Several parts look like X-Forwarded-For, so none was believed."
_TWO_ADDRESSES = "Of two public addresses, the last was taken for the one that connected."

_PUBLIC = {"address", "chain"}
_NAMES = ("host", "word", "other")


def distrust_user(places: Places) -> None:
    """The user's name follows `ADDRESS -`. It may hold spaces, but no quote, and so it ends before one."""
    end = min(places.find(["request"], ["quoted"], keys=None), default=len(places.parts))
    dashes = places.find(["dash"], ["bare"], after=0, before=end)
    address = min(places.find(ADDRESSES, before=end), default=end)
    own = [at for at in dashes if at > address]
    if dashes and dashes[0] < address and address + 1 not in own and (user := _user(places, dashes[0])):
        if address in user and places.look(dashes[0] - 1) != "dash":
            raise RefusedError(_TWO_CLIENTS)
        places.distrusted |= user
    if places.unnamed(address + 1) == "word":  # An answer from identd, in place of the dash.
        places.distrusted |= _user(places, address + 1)
    for dash in own[:1]:
        places.distrusted |= _user(places, dash, follows_address=places.look(dash - 1) in ADDRESSES)


def _user(places: Places, dash: int, follows_address: bool = False) -> set[int]:
    """The places from a dash to the time. Where the time has been, they end with the request."""
    end = min(places.find(wraps=["quoted"], after=dash, keys=None), default=len(places.parts))
    if times := places.find(TIMES, after=dash, before=end)[::-1] + places.find(
        TIMES, after=dash, before=end + 1
    ):
        end = times[0]
    elif follows_address:
        end = min([end, *places.find(["method", "request"], after=dash, keys=None)])
    else:
        return set()
    return {at for at in range(dash + 1, end) if places.look(at) not in NUMBERS or places.parts[at].key}


def find_client(places: Places, headers: list[int]) -> None:
    """Find the address that connected, and the chain that it forwarded."""
    # What a client put in front of a leading chain may look like a key.
    head = places.find(["chain"], before=1, keys=None) + places.find(ADDRESSES, before=places.request)
    bare = places.find(SINGLE, ["bare"], before=places.request)
    places.take("client_ip", bare[:2][::-1] + [at for at in head[::-1] if places.look(at) in SINGLE])
    places.take("client_ip", [at for at in head if places.look(at) != "chain"])
    stock = [at for at in places.find([*SINGLE, "chain", "listener"], ["quoted"]) if at - 1 in headers[1:]]
    if not head:
        places.take("client_ip", places.find(ADDRESSES, keys=["client_ip"]) + places.find(SINGLE, UNQUOTED))
    if not (head or stock or places.find(_PUBLIC)):  # A name that the server looked up, or a hash.
        time = places.roles["timestamp"]
        named = [at - 1 for at in places.find(["dash"], ["bare"], before=time)[:1] if time < places.request]
        places.take("client_ip", [at for at in named if at in places.find([*_NAMES, "id"], ["bare"])])
    peer = places.roles.get("client_ip", -1)

    if not places.find(["chain"], before=places.request):
        places.take("forwarded_for", stock)
    if len(bare) > 1 and bare[0] < peer:  # X-Forwarded-For, or else a host that was asked for by address.
        both_public = places.look(bare[0]) == places.look(peer) == "address"
        places.doubt(_TWO_ADDRESSES, both_public)
        places.take("forwarded_for", bare * (places.look(bare[0]) == "address"))
        places.take(LIKELY_HOST, bare * (both_public or places.roles.get("forwarded_for") != bare[0]))
    places.take("forwarded_for", [at for at in head if at in places.find([*SINGLE, "chain"], keys=None)])
    _find_later_chain(places)
    taken = {places.look(places.roles.get(name, -1)) for name in ("client_ip", "forwarded_for")}
    places.doubt(_ADDRESS_IN_DOUBT, not _PUBLIC & taken and _PUBLIC & {part.look for part in places.parts})


def _find_later_chain(places: Places) -> None:
    """A private address by itself is as likely the server's or the upstream's, and changes nothing."""
    places.take("forwarded_for", places.find(ADDRESSES, keys=["forwarded_for"]))
    if "forwarded_for" in places.roles:
        return
    chains = places.find(_PUBLIC, after=places.request)
    places.doubt(_SEVERAL_CHAINS, chains[1:])
    places.take("forwarded_for", chains * (len(chains) == 1))


def find_host(places: Places, headers: list[int]) -> None:
    """Where a header that the log does not name could stand, a host is only likely: `--site` comes first."""
    # nginx's stock `main` format has X-Forwarded-For after the user agent.
    after_agent = places.find(None, ["quoted"], after=headers[-1], before=headers[-1] + 2) if headers else []
    places.distrusted |= set(after_agent)

    sender = min(places.roles.get(name, len(places.parts)) for name in ("client_ip", "forwarded_for"))
    time, last = places.roles["timestamp"], min([at for at in headers if at > places.request], default=-1)
    sure = [
        at
        for at in places.find(["host"], ["bare"], before=max(places.request, last))
        if not sender < at < min(time, places.request) or places.look(at + 1) == "dash"
    ]
    leading = places.find([*_NAMES, "listener", "private listener"], ["bare"], before=1)
    places.take("host", sure + leading * (sender == 1))
    places.doubt(_SEVERAL_HOSTS, sure[1:])
    if "host" in places.roles:
        return
    likely = places.find(
        ["host", *SINGLE, "listener", "private listener", "word"], keys=["host"]
    ) or places.find(["host"])
    places.doubt(_SEVERAL_HOSTS, likely[1:])
    places.take(LIKELY_HOST, likely * (len(likely) == 1))
    places.doubt(_HOST_IN_DOUBT, not likely and "host" in map(places.look, places.distrusted))
