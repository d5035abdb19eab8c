"""The shipping examples. A real nginx writes the log. Vector and Fluent Bit themselves are not run."""

import re

import pytest
from confluent_kafka import Producer

from tests.deploy.files import DEPLOY, load, services
from tests.rules.findings import Request
from tests.rules.targets.nginx_engine import send, serving
from tests.support.reading import read

NGINX = (DEPLOY / "shippers/nginx.conf").read_text()


def vector():
    config = load("deploy/shippers/vector.yaml")
    (sink,) = config["sinks"].values()
    (path,) = config["sources"][sink["inputs"][0]]["include"]
    own = {"compression.codec": sink["compression"], "message.timeout.ms": sink["message_timeout_ms"]}
    return path, sink["topic"], own | sink["librdkafka_options"]


def fluent_bit():
    pipeline = load("deploy/shippers/fluent-bit.yaml")["pipeline"]
    (output,) = pipeline["outputs"]
    (path,) = [one["path"] for one in pipeline["inputs"] if one["tag"] == output["match"]]
    options = {key.removeprefix("rdkafka."): value for key, value in output.items() if "rdkafka." in key}
    return path, output["topics"], options


@pytest.mark.parametrize("shipper", [vector, fluent_bit])
def test_it_ships_nginxs_log_to_the_workers_topic(shipper):
    path, topic, options = shipper()
    assert path == re.search(r"^access_log (\S+)", NGINX, re.MULTILINE)[1]
    assert topic == services()["worker-1"]["environment"]["HELIOS_TOPIC"]
    Producer(
        options | {"log_level": 0}
    )  # librdkafka refuses a wrong name or value. It has no broker to call.


def test_helios_reads_what_nginx_writes():
    agent = 'curl/8.5.0 "quoted" \\'
    with serving("", NGINX.replace("/var/log/nginx/", ""), "") as (port, prefix):
        send(
            port,
            Request(
                host="Shop.example", method="GET", path="/a?b=c", user_agent=agent, client_ip="203.0.113.9"
            ),
        )
        lines = (prefix / "helios.log").read_text().splitlines()
    expected = {"host": "shop.example", "method": "GET", "content_type": "image/gif", "browser": "curl"}
    expected |= {"user_agent": agent, "client_ip": "203.0.113.9", "status": "200"}
    (request,) = read(lines, list(expected))
    assert request == expected | {"time": request["time"]}
