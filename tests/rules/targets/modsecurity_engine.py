"""libmodsecurity, in this process."""

from collections.abc import Sequence

from helios_stream.rules import Rule
from tests.rules.findings import Request
from tests.rules.targets.packages import package

# As in modsecurity.conf-recommended, a request is denied when any rule passes the PCRE limit.
CONFIGURATION = """
SecRuleEngine On
SecPcreMatchLimit 1000
{rule}
SecRule TX:/^MSC_/ "!@streq 0" "id:1,phase:1,deny,status:500"
"""


def matches(rule: Rule, requests: Sequence[Request]) -> list[bool]:
    library = package("libmodsecurity")
    engine, rules, logged = library.ModSecurity(), library.RulesSet(), []
    assert rules.load(CONFIGURATION.format(rule=rule.text)) > 0, rules.get_parser_error()
    engine.set_log_callback(logged.append)
    answers = []
    for request in requests:
        logged.clear()
        transaction = library.Transaction(engine, rules)
        transaction.process_connection(request.client_ip, 40000, "127.0.0.1", 80)
        transaction.process_uri(request.path, request.method, "1.1")
        for name, value in (("Host", request.host), ("User-Agent", request.user_agent)):
            if value is not None:
                transaction.add_request_header(name, value)
        transaction.process_request_headers()
        denial = transaction.intervention()
        assert denial is None or (rule.block and denial.status == 403), denial.log
        answers.append(denial is not None if rule.block else bool(logged))
    engine.set_log_callback(None)
    return answers
