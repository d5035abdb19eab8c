"""From a finding or an incident, and the site's requests, to a backtested WAF rule. No I/O."""

from helios_stream.rules.backtest.requests import Marks, Requests
from helios_stream.rules.draft import TARGETS, draft_remedy, draft_rule
from helios_stream.rules.rule import REMEDIES, Backtest, Dropped, Options, Rule, UnsafeRuleError

__all__ = [
    "REMEDIES",
    "TARGETS",
    "Backtest",
    "Dropped",
    "Marks",
    "Options",
    "Requests",
    "Rule",
    "UnsafeRuleError",
    "draft_remedy",
    "draft_rule",
]
