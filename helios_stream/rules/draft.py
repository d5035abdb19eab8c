"""The steps of a draft: make a plan, drop what the user says, refuse a bad one, write it for the target."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from helios_stream.analysis.cells import Mask
from helios_stream.analysis.incidents.published import PublishedIncident
from helios_stream.analysis.records import iso
from helios_stream.analysis.wording import counted, percent
from helios_stream.errors import HeliosError, SettingsError
from helios_stream.rules import cautions
from helios_stream.rules.backtest.requests import Marks, Requests
from helios_stream.rules.backtest.traffic import Plan, Traffic, divide
from helios_stream.rules.condition import Clause, printable, quote
from helios_stream.rules.patterns.build import aim, build
from helios_stream.rules.patterns.labels import translate
from helios_stream.rules.remedies import ban
from helios_stream.rules.remedies.choose import choose
from helios_stream.rules.rule import Dropped, Options, Rule, Test, UnsafeRuleError
from helios_stream.rules.target import Heading, Target
from helios_stream.rules.targets import aws_waf, cloud_armor, cloudflare, modsecurity, nginx

_TARGETS = {
    target.name: target
    for target in (modsecurity.TARGET, nginx.TARGET, cloudflare.TARGET, aws_waf.TARGET, cloud_armor.TARGET)
}
TARGETS = tuple(_TARGETS)

# When one of these is the entity, all of its requests are still a small part of any site.
_CLIENT_ENTITIES = ("client_ip", "client_network", "asn", "user_agent")
_SAME_ATTACK = "They count as normal, but may be the same attack."


def draft_rule(
    options: Options,
    entity_field: str,
    entity: str,
    pattern: Mapping[str, str],
    requests: Requests,
    marks: Marks,
) -> Rule:
    """Draft a rule against one entity's pattern. It only logs or counts, unless the options say `block`.

    The anomaly is the pattern in the finding's window. Raises HeliosError when there is no good rule.
    """
    target = _target(options)
    if options.remedy not in (None, "deny") or options.ban_s is not None:
        raise SettingsError("Rate limits and bans are drafted from an incident. Name one with --incident ID.")
    if not marks.in_window.any():
        raise HeliosError(
            f"No request of {quote(entity)} in this window has the pattern, so there is nothing to build "
            "a rule from. Check the labels and the window, and that the log still holds that window."
        )
    traffic, notes = aim(requests, requests.all.where(marks.in_window), requests.all.where(marks.in_alert))
    plan = traffic.try_out(lambda some: build(target, some, entity_field, entity, pattern))
    assert plan is not None
    backtest, causes = traffic.backtest(plan.clauses), "".join(f" Dropped {one}." for one in plan.dropped)
    if _is_all(plan.clauses, entity_field) or (
        backtest.normal_share == 1 and not _is_client(plan.clauses, entity_field)
    ):
        raise HeliosError(
            f"A rule for this pattern would match all requests of {quote(entity)}: nothing that a WAF sees "
            f"sets the anomaly apart.{causes} Add a category such as path, user_agent or client_network "
            "to the pattern, or draft a rate limit from an incident."
        )
    if 2 * backtest.anomaly_matched < backtest.anomaly_total:
        raise HeliosError(
            "There is no rule, as the best one would miss most of the anomaly: it matches "
            f"{backtest.anomaly_matched:,} of {backtest.anomaly_total:,} requests.{causes} Name a narrower "
            "pattern, or draft a rule from an incident."
        )
    if again := (traffic.matching(plan.clauses) & traffic.normal).where(marks.in_pattern).total:
        notes += (
            f"It matches {counted(again, 'request')} with the same pattern at other times. {_SAME_ATTACK}",
        )
    heading = Heading.of(entity_field, entity, pattern, options.block)
    return _write(target, traffic, replace(plan, notes=[*notes, *plan.notes]), heading, options, entity_field)


def draft_remedy(
    options: Options, entity_field: str, incident: PublishedIncident, requests: Requests, in_incident: Mask
) -> Rule:
    """Draft the rule that fits an incident's kind. Raises HeliosError, which says why none is safe."""
    target, entity = _target(options), incident["entity"]
    if not in_incident.any():
        raise HeliosError(
            f"None of the requests of the incident {printable(incident['id'])} was read, so there is nothing "
            "to build a rule from. Check that the log still holds them."
        )
    traffic = divide(requests, requests.all.where(in_incident))
    scope, unscoped = translate(target, traffic, {entity_field: entity}, "entity")
    plan = choose(target, traffic, scope, incident, options)
    dropped = [Dropped(printable(name), why) for name, why in unscoped.items()]
    plan = replace(plan, dropped=dropped, is_for_incident=True)
    naming = {incident["kind"]: incident["id"], "remedy": plan.remedy}
    until_s = ban.end_s(incident, options) if plan.remedy == "ban" else None
    if until_s and options.ban_s is None:
        plan = replace(
            plan, notes=[*plan.notes, f"The ban is until {iso(until_s)}. --ban-for sets how long it lasts."]
        )
    heading = replace(
        Heading.of(entity_field, entity, naming, options.block), limit=plan.limit, until_s=until_s
    )
    return _write(target, traffic, plan, heading, options, entity_field)


def _target(options: Options) -> Target:
    if options.target not in _TARGETS:
        raise SettingsError(
            f"There is no rule target {quote(options.target)}. Choose one of {', '.join(TARGETS)}."
        )
    return _TARGETS[options.target]


def _write(
    target: Target, traffic: Traffic, plan: Plan, heading: Heading, options: Options, entity_field: str
) -> Rule:
    for field in dict.fromkeys(options.drop):
        plan = _drop(plan, field, entity_field)
    stopped, backtest = traffic.stopped(plan.clauses, plan.limit), traffic.backtest(plan.clauses, plan.limit)
    tests = []
    for clause in plan.clauses:
        rest = _without(plan, clause.field, entity_field)
        without = None if rest is None else traffic.backtest(rest, plan.limit)
        tests.append(Test(clause.field, clause.sentence(), without))
    condition = [one.sentence for one in tests] + ([plan.limit.sentence()] if plan.limit else [])
    condition += (
        [f"The time is before {iso(heading.until_s)}."] if heading.until_s and target.has_clock else []
    )
    harms, export = (
        list(cautions.harms(traffic, plan, backtest, stopped)),
        target.export(plan.clauses, heading),
    )
    rule = Rule(
        target=target.name,
        name=heading.name,
        block=options.block,
        text=export.text,
        condition=condition,
        dropped=list(plan.dropped),
        notes=[*cautions.notes(traffic, plan, backtest, entity_field), *export.notes],
        backtest=backtest,
        remedy=plan.remedy,
        tests=tests,
        warnings=[*harms, *cautions.warnings(traffic, plan, stopped)],
        held_out=plan.held_out,
        span=(iso(traffic.requests.span[0]), iso(traffic.requests.span[1])),
    )
    if harms and options.block and not options.force:
        share = percent(backtest.anomaly_matched, backtest.anomaly_total)
        doubts = [one for one in plan.notes if one.endswith(_SAME_ATTACK)]
        raise UnsafeRuleError(
            f"{' '.join(harms + doubts)} It stops {share} of the anomaly. Leave out --block to read the rule "
            "and run it in log mode, or give --force to block all the same.",
            rule,
        )
    return rule


def _drop(plan: Plan, field: str, entity_field: str) -> Plan:
    fields = list(dict.fromkeys(one.field for one in plan.clauses))
    if field not in fields:
        raise SettingsError(f"The rule has no test of {quote(field)} to drop. It tests {', '.join(fields)}.")
    if (rest := _without(plan, field, entity_field)) is None:
        raise SettingsError(
            f"Without its test of {field}, the rule would match every request. Keep that one."
        )
    dropped = [*plan.dropped, Dropped(field, "you dropped it")]
    if field == "host" and entity_field == "host":  # The backtest is of one site, so it stays the same.
        return replace(plan, clauses=rest, dropped=dropped)
    return replace(plan, clauses=rest, dropped=dropped, held_out=None, is_untested=False)


def _without(plan: Plan, field: str, entity_field: str) -> list[Clause] | None:
    """A rate limit may be for a whole site, and no other rule."""
    rest = [one for one in plan.clauses if one.field != field]
    return rest if rest and (plan.limit or not _is_all(rest, entity_field)) else None


def _is_all(clauses: Sequence[Clause], entity_field: str) -> bool:
    is_only_scope = all(clause.role == "entity" or clause.field == "host" for clause in clauses)
    return is_only_scope and not _is_client(clauses, entity_field)


def _is_client(clauses: Sequence[Clause], entity_field: str) -> bool:
    return entity_field in _CLIENT_ENTITIES and any(clause.role == "entity" for clause in clauses)
