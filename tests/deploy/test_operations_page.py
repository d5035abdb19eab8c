"""The operations page's tables against the code. test_security.py puts its ACLs on a broker."""

from helios_stream.live.monitoring.metrics import Metrics
from tests.deploy.files import documented, rules


def test_it_lists_every_metric_in_the_codes_own_words():
    rows = [
        [f"`{family.name}{'_total' * (family.type == 'counter')}{labels(family)}`", family.documentation]
        for family in Metrics().registry.collect()
        if family.name.startswith("helios_") and not family.name.endswith("_created")
    ]
    wanted = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    assert documented("metrics") == rows, f"The table's rows should be:\n{wanted}"


def labels(family):
    names = sorted({name for sample in family.samples for name in sample.labels if name != "le"})
    return f"{{{','.join(names)}}}" if names else ""


def test_every_rule_says_what_to_do():
    assert all(rule["annotations"].keys() == {"summary", "description"} for rule in rules())
