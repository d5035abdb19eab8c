"""The steps of an export: build the condition, refuse a useless one, write it for the target."""

from collections.abc import Mapping

import polars as pl

from helios_stream.errors import HeliosError, SettingsError
from helios_stream.rules.build import build
from helios_stream.rules.cautions import cautions
from helios_stream.rules.condition import quote
from helios_stream.rules.rule import Rule
from helios_stream.rules.target import Heading
from helios_stream.rules.targets import aws_waf, cloud_armor, cloudflare, modsecurity, nginx
from helios_stream.rules.traffic import Traffic

_TARGETS = {
    target.name: target
    for target in (modsecurity.TARGET, nginx.TARGET, cloudflare.TARGET, aws_waf.TARGET, cloud_armor.TARGET)
}
TARGETS = tuple(_TARGETS)


def draft_rule(
    target: str,
    *,
    entity_field: str,
    entity: str,
    pattern: Mapping[str, str],
    requests: pl.DataFrame,
    block: bool = False,
) -> Rule:
    """Draft a rule against one entity's pattern. It only logs or counts, unless `block` is set.

    `requests` is the entity's traffic, grouped: the nullable strings `host`, `client_ip`, `method`,
    `path`, `user_agent` and `country`, with `count`, `in_pattern` and `in_window`. The anomaly is
    the rows with both flags, and all others are normal. Paths and user agents must be as the client
    sent them, not cut short or escaped. A path may still have its query string.

    Raises HeliosError when there is no anomaly, or nothing that a WAF sees sets it apart.
    """
    if target not in _TARGETS:
        raise SettingsError(f"There is no rule target {quote(target)}. Choose one of {', '.join(TARGETS)}.")
    waf, traffic = _TARGETS[target], Traffic(requests)
    if not traffic.anomaly.any():
        raise HeliosError(
            f"No request of {quote(entity)} in this window has the pattern, so there is nothing to build "
            "a rule from. Check the labels and the window, and that the log still holds that window."
        )

    condition = build(waf, traffic, entity_field, entity, pattern)
    if condition.matches_everything:
        causes = "".join(f" Dropped {one}." for one in condition.dropped)
        raise HeliosError(
            f"A rule for this pattern would match all requests of {quote(entity)}: nothing that a WAF sees "
            f"sets the anomaly apart.{causes} Add a category such as path, user_agent or client_network "
            "to the pattern, or use a rate limit instead."
        )

    heading = Heading.of(entity_field, entity, pattern, block)
    export = waf.export(condition.clauses, heading)
    return Rule(
        target=target,
        name=heading.name,
        block=block,
        text=export.text,
        condition=[clause.sentence() for clause in condition.clauses],
        dropped=condition.dropped,
        notes=[*cautions(traffic, condition, entity_field), *export.notes],
        backtest=condition.backtest,
    )
