"""What the user asks for, and what a draft hands back."""

from dataclasses import asdict, dataclass, field
from typing import Any

from helios_stream.errors import HeliosError

REMEDIES = ("deny", "limit", "ban")

ENOUGH = 0.8  # Of an attack: what gets through is then a fraction, and not the same attack a bit slower.
HARMFUL_SHARE = 0.001  # Of normal requests. On a site with a million a day, it is a thousand errors.


@dataclass(frozen=True)
class Options:
    """`drop` names the fields whose tests are left out. A ban lasts `ban_s` from `now_s`."""

    target: str
    block: bool = False
    force: bool = False
    drop: tuple[str, ...] = ()
    remedy: str | None = None
    ban_s: int | None = None
    now_s: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Backtest:
    """How many requests a rule stops. The share of no requests is 0.

    `attackers_matched` are known attackers' requests beside the anomaly. They are not normal.
    """

    anomaly_matched: int
    anomaly_total: int
    normal_matched: int
    normal_total: int
    attackers_matched: int = 0

    @property
    def anomaly_share(self) -> float:
        return self.anomaly_matched / max(self.anomaly_total, 1)

    @property
    def normal_share(self) -> float:
        return self.normal_matched / max(self.normal_total, 1)

    @property
    def is_harmful(self) -> bool:
        return self.normal_share > HARMFUL_SHARE

    def to_dict(self) -> dict[str, float]:
        return {**asdict(self), "anomaly_share": self.anomaly_share, "normal_share": self.normal_share}


@dataclass(frozen=True)
class Dropped:
    """A field of the finding that the rule does not test."""

    field: str
    reason: str

    def __str__(self) -> str:
        return f"{self.field}: {self.reason}"


@dataclass(frozen=True)
class Test:
    """A part of the condition. `without` is the backtest if it is dropped, or None if it cannot be."""

    field: str
    sentence: str
    without: Backtest | None


@dataclass(frozen=True)
class Rule:
    """A rule for one WAF. Every string is printable ASCII, but for the line ends of `text`.

    `condition` has the sentences of `tests`, and then that of a rate limit or a ban's end. `held_out` is how
    a rule that was built on the first half of the requests did on the second. `span` is their first and
    last time.
    """

    target: str
    name: str
    block: bool
    text: str
    condition: list[str]
    dropped: list[Dropped]
    notes: list[str]
    backtest: Backtest
    remedy: str
    tests: list[Test]
    warnings: list[str]
    held_out: Backtest | None
    span: tuple[str, str]

    def to_dict(self) -> dict[str, Any]:
        def counts(backtest: Backtest | None) -> dict[str, float] | None:
            return backtest.to_dict() if backtest else None

        return asdict(self) | {
            "backtest": self.backtest.to_dict(),
            "held_out": counts(self.held_out),
            "tests": [asdict(one) | {"without": counts(one.without)} for one in self.tests],
            "span": {"start": self.span[0], "end": self.span[1]},
        }


class UnsafeRuleError(HeliosError):
    """`rule` is what `force` would give."""

    def __init__(self, message: str, rule: Rule) -> None:
        super().__init__(message)
        self.rule = rule
