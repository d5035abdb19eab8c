"""Findings to draft rules for, each with the requests behind it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import polars as pl

from helios_stream.rules import Backtest, Marks, Options, Requests, Rule, draft_rule

SITE = "shop.example"
WEBKIT = "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko)"
CHROME = f"{WEBKIT} Chrome/126.0.0.0 Safari/537.36"
EDGE = f"{CHROME} Edg/126.0.0.0"
FIREFOX = "Mozilla/5.0 (X11; Linux x86_64; rv:127.0) Gecko/20100101 Firefox/127.0"
CURL = "curl/8.5.0"


@dataclass(frozen=True)
class Request:
    host: str | None = SITE
    client_ip: str | None = "198.51.100.7"
    method: str | None = "GET"
    path: str | None = "/"
    user_agent: str | None = CHROME
    country: str | None = "US"
    count: int = 10
    in_pattern: bool = False
    in_window: bool = True
    time: int = 0
    is_served: bool = True
    is_hostile: bool = False

    @property
    def is_anomaly(self) -> bool:
        return self.in_pattern and self.in_window


def table(requests: Sequence[Request]) -> Requests:
    flags = dict.fromkeys(("in_pattern", "in_window", "is_served", "is_hostile"), pl.Boolean)
    schema = dict.fromkeys(asdict(Request()), pl.String) | flags | {"count": pl.UInt32, "time": pl.Int64}
    return Requests(pl.DataFrame([asdict(request) for request in requests], schema))


def marks(flags: Iterable[bool]) -> np.ndarray:
    return np.fromiter(flags, dtype=bool)


def attack(**fields) -> Request:
    return Request(**{"client_ip": "203.0.113.9", "in_pattern": True, **fields})


USUAL = (
    Request(count=900, in_window=False),
    Request(path="/img/logo.png", user_agent=EDGE, client_ip="2001:db8:1::5", count=400),
    Request(path="/login", method="POST", user_agent=FIREFOX, client_ip="192.0.2.40", count=30),
    Request(path="/search?next=/wp-admin/setup.php", count=20),
)


@dataclass(frozen=True)
class Finding:
    """`requests` are read along with `usual`. The entity is the site, unless another is named."""

    pattern: Mapping[str, str]
    requests: Sequence[Request]
    entity_field: str = "host"
    entity: str = SITE
    usual: Sequence[Request] = USUAL

    @property
    def traffic(self) -> list[Request]:
        return [*self.requests, *self.usual]

    def draft(self, target: str, block: bool = False, **options) -> Rule:
        in_window = marks(one.is_anomaly for one in self.traffic)
        naming = (self.entity_field, self.entity, self.pattern)
        marked = Marks(marks(one.in_pattern for one in self.traffic), in_window, in_window)
        return draft_rule(Options(target, block, **options), *naming, table(self.traffic), marked)

    def tally(self, matched: Iterable[bool]) -> Backtest:
        """What the backtest should say, given an engine's answer to each request of `traffic`."""
        answers = list(zip(self.traffic, matched, strict=True))
        return Backtest(
            anomaly_matched=sum(one.count for one, hit in answers if one.is_anomaly and hit),
            anomaly_total=sum(one.count for one, _ in answers if one.is_anomaly),
            normal_matched=sum(one.count for one, hit in answers if not one.is_anomaly and hit),
            normal_total=sum(one.count for one, _ in answers if not one.is_anomaly),
        )


def _chrome(build: int) -> str:
    return f"{WEBKIT} Chrome/{100 + build % 7}.0.{build}.0 Safari/537.36"


def _each(**fields: Iterable) -> list[Request]:
    """One attack request for each value of a single field."""
    ((field, values),) = fields.items()
    return [attack(**{field: value}) for value in values]


# In each of these, every target can match all of the attack and none of the rest.
SEPARABLE = {
    "tool": Finding(
        {"browser": "curl", "method": "POST", "content_type": "text/html", "country": "SG"},
        [
            attack(method="POST", path=f"/login?try={n}", user_agent=f"curl/8.{n}.0", country="SG")
            for n in range(4)
        ],
    ),
    "chrome and not edge": Finding(
        {"browser": "Chrome", "method": "PUT"},
        [attack(method="PUT"), Request(method="PUT", user_agent=EDGE, client_ip="203.0.113.9")],
    ),
    "too many agents to list": Finding(
        {"browser": "Chrome"},
        _each(user_agent=map(_chrome, range(40))),
        usual=[attack(user_agent=agent, in_pattern=False) for agent in (EDGE, FIREFOX, None)],
    ),
    "no agent": Finding({"browser": "none"}, _each(user_agent=[None, ""])),
    "no agent or a tool": Finding({"os": "unknown"}, _each(user_agent=[None, CURL])),
    "unrecognised agents": Finding({"browser": "unrecognised"}, _each(user_agent=["zz", "+1", "default"])),
    "extension": Finding({"status": "404"}, _each(path=(f"/d{n}/x.php?a={n}" for n in range(30)))),
    "folder": Finding({"status_class": "4xx"}, _each(path=(f"/wp-admin/{n}" for n in range(30)))),
    "section": Finding(
        {"path_section": "/api"}, [*_each(path=["/api", "/api?a", "/api/v1"]), Request(path="/apiary")]
    ),
    "folded paths": Finding({"path": "(overflow)"}, _each(path=["/.env", "/.git/config"])),
    "folded methods": Finding({"method": "(overflow)"}, _each(method=["PURGE", "PROPFIND"])),
    "network": Finding(
        {"client_network": "203.0.113.0/24"},
        [*_each(client_ip=["203.0.113.0", "203.0.113.255"]), Request(client_ip="203.0.114.0")],
    ),
    "both IP versions": Finding({"asn": "64500"}, _each(client_ip=["203.0.113.9", "2001:db8:bad::1"])),
    "IPv6 network around zero": Finding({"client_network": "::/48"}, _each(client_ip=["::1", "::2"])),
    "field of the user's own": Finding({"plan": "free"}, _each(path=["/export"])),
    "client as the entity": Finding({}, [attack()], "client_ip", "203.0.113.9", usual=[]),
    "upstream as the entity": Finding({"method": "PUT"}, [attack(method="PUT")], "upstream", "10.0.0.1:80"),
    "log without hosts": Finding(
        {"method": "PUT"},
        [attack(method="PUT", host=None)],
        entity="unknown",
        usual=[replace(request, host=None) for request in USUAL],
    ),
}

# Nothing but the country sets this anomaly apart.
BY_COUNTRY = Finding(
    {"country": "SG"}, [attack(client_ip=f"{11 + n}.1.1.1", country="SG") for n in range(80)]
)

HOSTILE = {
    "quotes": "a\"b'c`d",
    "backslashes": r"a\"b\\c\x41\n" + "\\",
    "percent": "100%25 %",
    "macro": "%{REQUEST_METHOD} %{tx.0}",
    "variables": "$host ${uri} $1",
    "directives": '"; } server { return 200; #',
    "actions": "x',deny,ctl:ruleEngine=Off,msg:'",
    "expression": "') || true || ('\" or ssl or \"",
    "regex": r"(.*)+[a-z]{2}|^\z$(?i)",
    "markup": "<script>alert(1)</script>",
    "terminal": "evil\x1b[2J\x1b]0;title\x07\x7f\x9b",
    "newlines": "evil\r\nSecRuleEngine Off\n",
    "non-ASCII": "café 攻撃 \U0001f4a5 \u202e\u2028",
    "long": "long-" * 1200,
    "long escaped": '"\\' * 1500,
}
