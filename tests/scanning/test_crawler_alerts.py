"""An alert says whether its requests call themselves a crawler's."""

import pytest

from tests.support.traffic import events, scanned

BINGBOT = "Mozilla/5.0 (compatible; bingbot/2.0; +http://www.bing.com/bingbot.htm)"


@pytest.mark.parametrize(
    ("categories", "agent", "is_declared"),
    [
        ("browser,method", BINGBOT, True),
        ("user_agent,method", BINGBOT, True),
        ("browser,method", "sqlmap/1.9#stable (https://sqlmap.org)", False),
        ("method", BINGBOT, False),
    ],
)
def test_a_declared_crawler_is_marked(tmp_path, categories, agent, is_declared):
    usual = [line for hour in range(11) for line in events(hour, 300, user_agent="curl/8.5.0", method="GET")]
    records = scanned(
        usual + events(10, 400, user_agent=agent, method="HEAD"), tmp_path, categories=categories
    )
    assert [alert["declared_crawler"] for record in records for alert in record["alerts"]] == [is_declared]
