"""The hosted WAFs cannot run here. Each rule is parsed, held to the vendor's limits, and then
evaluated by our own reading of the vendor's documentation. For a rate limit, that says what it counts."""

import json
import posixpath
import re
from collections.abc import Sequence
from functools import cache
from ipaddress import ip_address, ip_network
from urllib.parse import quote, unquote_plus, unquote_to_bytes

from helios_stream.rules import Rule
from tests.rules.findings import Request
from tests.rules.targets.packages import package


def _path(request: Request) -> str:
    return request.path.partition("?")[0]


def _resolved(path: str) -> str:
    """Merge slashes and remove dot segments, by the standard library."""
    has_slash = path.endswith(("/", "/.", "/.."))
    return posixpath.normpath("/" + path.lstrip("/")).rstrip("/") + "/" * has_slash or "/"


def _cloudflare_path(request: Request) -> str:
    """Its normalization decodes only what is unreserved, and takes a backslash for a slash."""
    unreserved = re.sub(
        "%[0-9a-fA-F]{2}", lambda one: quote(unquote_to_bytes(one[0]), safe=""), _path(request)
    )
    return unquote_plus(_resolved(unreserved.replace("\\", "/")))


def _headers(request: Request) -> dict[str, str]:
    headers = {"host": request.host, "user-agent": request.user_agent}
    return {name: value for name, value in headers.items() if value is not None}


def _in_any(address: str, networks: Sequence[str]) -> bool:
    return any(ip_address(address) in ip_network(network) for network in networks)


_QUOTED = r'"(?:[^"\\]|\\["\\])*"'
_CLOUDFLARE_TEST = re.compile(
    rf"(?P<function>starts_with|ends_with)\((?P<argument>[\w.]+), (?P<affix>{_QUOTED})\)"
    rf"|(?P<field>[\w.]+) (?P<operator>eq|contains|in) (?P<value>{_QUOTED}|\{{(?:{_QUOTED}|[^\"}}])*\}})"
)


def cloudflare(rule: Rule, requests: Sequence[Request]) -> list[bool]:
    body = json.loads(rule.text)
    parsed = package("octorules_wirefilter").parse_expression(body["expression"])
    assert "error" not in parsed, parsed["error"]
    assert len(body["expression"]) <= 4096
    assert not parsed["regex_literals"]
    assert body["action"] == ("block" if rule.block else "log")
    return [_cloudflare_holds(body["expression"], request) for request in requests]


def _cloudflare_holds(expression: str, request: Request) -> bool:
    fields = {
        "http.host": request.host or "",
        "http.request.method": request.method,
        "http.user_agent": request.user_agent or "",
        "path": _cloudflare_path(request),
        "ip.src.country": request.country,
    }

    def holds(test: re.Match) -> bool:
        if test["function"]:
            compare = str.startswith if test["function"] == "starts_with" else str.endswith
            return compare(fields[test["argument"]], json.loads(test["affix"]))
        if test["field"] == "ip.src":
            return _in_any(request.client_ip, test["value"][1:-1].split())
        values = [json.loads(value) for value in re.findall(_QUOTED, test["value"])]
        actual = fields[test["field"]]
        return values[0] in actual if test["operator"] == "contains" else actual in values

    expression = expression.replace("url_decode(http.request.uri.path)", "path")
    expression = re.sub(
        r"http.request.timestamp.sec lt (\d+)$", lambda end: str(request.time < int(end[1])), expression
    )
    logic = _CLOUDFLARE_TEST.sub(lambda test: str(holds(test)), expression)
    assert re.fullmatch(r"(?:True|False|and|or|not|[ ()])+", logic)
    return eval(logic)


@cache
def aws_shape(name: str):
    """Read from botocore's files alone: no session, client or credentials."""
    description = package("botocore.loaders").Loader().load_service_model("wafv2", "service-2")
    return package("botocore.model").ServiceModel(description).shape_for(name)


def aws_waf(rule: Rule, requests: Sequence[Request]) -> list[bool]:
    body = json.loads(rule.text)
    report = package("botocore.validate").ParamValidator().validate(body, aws_shape("Rule"))
    assert not report.has_errors(), report.generate_report()
    assert re.fullmatch(aws_shape("EntityName").metadata["pattern"], body["Name"])
    assert body["Action"] == {"Block" if rule.block else "Count": {}}
    ip_sets = {
        f"ARN_OF_{name}": networks.split()
        for name, networks in re.findall(r"--name (\w+) .* --addresses (.*)", "\n".join(rule.notes))
    }
    return [_aws_holds(body["Statement"], request, ip_sets) for request in requests]


def _aws_holds(statement: dict, request: Request, ip_sets: dict[str, list[str]]) -> bool:
    ((kind, body),) = statement.items()
    match kind:
        case "AndStatement" | "OrStatement":
            assert len(body["Statements"]) >= 2
            answers = [_aws_holds(one, request, ip_sets) for one in body["Statements"]]
            return all(answers) if kind == "AndStatement" else any(answers)
        case "NotStatement":
            return not _aws_holds(body["Statement"], request, ip_sets)
        case "RateBasedStatement":
            assert body["EvaluationWindowSec"] in (60, 120, 300, 600)
            return _aws_holds(body["ScopeDownStatement"], request, ip_sets)
        case "GeoMatchStatement":
            assert set(body["CountryCodes"]) <= set(aws_shape("CountryCode").enum)
            return request.country in body["CountryCodes"]
        case "IPSetReferenceStatement":
            return _in_any(request.client_ip, ip_sets[body["ARN"]])
    ((component, detail),) = body["FieldToMatch"].items()
    parts = {"Method": request.method, "UriPath": _path(request), **_headers(request)}
    value = parts.get(detail.get("Name", component))
    if value is None:
        return False
    steps = {"NONE": str, "LOWERCASE": str.lower, "URL_DECODE": unquote_plus, "NORMALIZE_PATH": _resolved}
    for step in sorted(body["TextTransformations"], key=lambda step: step["Priority"]):
        value = steps[step["Type"]](value)
    if kind == "SizeConstraintStatement":
        assert body["ComparisonOperator"] == "GT"
        return len(value) > body["Size"]
    assert len(body["RegexString"]) <= 200
    return bool(re.search(body["RegexString"].encode(), value.encode()))


def cloud_armor(rule: Rule, requests: Sequence[Request]) -> list[bool]:
    body = json.loads(rule.text)
    assert (body["action"], body["preview"]) == (
        "throttle" if rule.remedy == "limit" else "deny(403)",
        not rule.block,
    )
    expression = body["match"]["expr"]["expression"]
    blanked = re.sub(r"'(?:[^'\\]|\\.)*'", lambda string: "_" * len(string[0]), expression)
    subexpressions = re.split(r" (?:&&|\|\|) ", blanked)
    assert len(subexpressions) <= 5
    assert blanked.count(".matches(") <= 1
    assert max(map(len, subexpressions)) <= 1024
    assert len(expression) <= 2048

    cel, re2 = package("celpy"), package("re2")

    def search(text: str, pattern: str):
        compiled = re2.compile(str(pattern))
        assert compiled.groups == 0
        return cel.celtypes.BoolType(bool(compiled.search(str(text))))

    functions = {
        "matches": search,
        "lower": lambda text: cel.celtypes.StringType(text.lower()),
        "urlDecode": lambda text: cel.celtypes.StringType(unquote_plus(text)),
        "inIpRange": lambda address, network: cel.celtypes.BoolType(_in_any(address, [network])),
    }
    environment = _cel_environment()
    program = environment.program(environment.compile(expression), functions)

    def holds(request: Request) -> bool:
        attributes = {
            "request": {"method": request.method, "path": _path(request), "headers": _headers(request)},
            "origin": {"ip": request.client_ip, "region_code": request.country},
        }
        try:
            return bool(program.evaluate({name: cel.json_to_cel(one) for name, one in attributes.items()}))
        except cel.CELEvalError:
            assert len(_headers(request)) < 2, "only a missing header may be an error"
            return False

    return [holds(request) for request in requests]


@cache
def _cel_environment():
    return package("celpy").Environment()
