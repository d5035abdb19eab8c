"""Compose's services, all but Grafana, as local processes. Grafana's queries go to the real Prometheus."""

import re
import time
from urllib.parse import urlencode

import pytest

from tests.deploy.files import dashboard, load, rules
from tests.deploy.local_compose import LocalCompose
from tests.deploy.servers import answers, fetch_json
from tests.support.broker import Cluster, has_java, wait_for
from tests.support.incidents import probes, request
from tests.support.needs import need
from tests.support.traffic import T0

WORKERS = ("worker-1", "worker-2")
VARIABLES = {"$job": "helios", "$__rate_interval": "20s", "$__range": "30m"}


@pytest.fixture(scope="module")
def compose(tmp_path_factory):
    need(has_java(), "Java 17 and Maven to run Apache Kafka")
    stack = LocalCompose(tmp_path_factory.mktemp("compose"))
    try:
        for name in ("prometheus", "alertmanager", "traffic", *WORKERS):
            stack.up(name)
        for name in WORKERS:
            stack.await_healthy(name)
        wait_for(lambda: answers(f"{prometheus(stack)}/-/ready"), "Prometheus")
        wait_for(lambda: values(stack, "helios_records_published_total > 0"), "a window")
        yield stack
    finally:
        stack.down()


def prometheus(compose):
    """Where Grafana would look for it."""
    (source,) = load("deploy/grafana/provisioning/datasources/prometheus.yml")["datasources"]
    url = compose.local("grafana", source["url"])
    assert url == f"http://{compose.published('prometheus')}"
    return url


def values(compose, query):
    answer = fetch_json(f"{prometheus(compose)}/api/v1/query?{urlencode({'query': query})}")
    return [float(sample["value"][1]) for sample in answer["data"]["result"]]


def test_two_workers_share_the_traffic_and_publish(compose):
    wait_for(lambda: len(values(compose, "helios_worker_events_total > 0")) == 2, "both workers to count")
    assert values(compose, "helios_assigned_partitions") == [2, 2]
    assert sorted(values(compose, "helios_rank_agent_active")) == [0, 1]
    assert values(compose, "helios_events_rejected_total") == [0]
    records = Cluster(compose.published("kafka")).objects("helios-recommendations")
    assert any(record["recommendations"] for record in records)


def test_an_attack_reaches_whoever_is_on_call(compose):
    stolen = request(int(time.time()) - T0, "/.git/config", 200, 312)
    Cluster(compose.published("kafka")).produce("access-logs", [*probes(int(time.time()) - T0 - 15), stolen])
    url = f"http://{compose.published('alertmanager')}/api/v2/alerts?receiver=on-call"
    alerts = wait_for(
        lambda: [one for one in fetch_json(url) if one["labels"]["entity"] == "a.example"], "the page"
    )
    assert [one["labels"]["kind"] for one in alerts] == ["exposure"]
    assert values(compose, "helios_watch_partitions") == [3, 3]


def test_every_dashboard_query_has_data(compose):
    queries = [target["expr"] for panel in dashboard()["panels"] for target in panel["targets"]]
    assert queries
    for query in queries:
        filled = re.sub(r"\$\w+", lambda name: VARIABLES[name[0]], query)
        wait_for(lambda filled=filled: values(compose, filled), f"data for {query}")


def test_the_dashboard_offers_the_job(compose):
    (variable,) = [one for one in dashboard()["templating"]["list"] if one["type"] == "query"]
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
    answer = fetch_json(f"{prometheus(compose)}/api/v1/label/{label}/values?match[]={metric}")
    assert answer["data"] == [VARIABLES[f"${variable['name']}"]]


def test_every_rule_reads_real_series_and_none_on_health_fires(compose):
    for selector in {one for rule in rules() for one in re.findall(r"helios_\w+(?:\{.*?\})?", rule["expr"])}:
        wait_for(lambda selector=selector: values(compose, selector), f"data for {selector}")

    def evaluated():
        (group,) = fetch_json(f"{prometheus(compose)}/api/v1/rules")["data"]["groups"]
        return all(rule["health"] != "unknown" for rule in group["rules"]) and group["rules"]

    loaded = wait_for(evaluated, "the rules to run")
    assert {rule["name"]: rule["health"] for rule in loaded} == {rule["alert"]: "ok" for rule in rules()}
    assert {rule["name"] for rule in loaded if rule["state"] == "firing"} <= {"HeliosHighIncident"}
