"""Real workers send to a real Alertmanager, and to a webhook that answers as it is told."""

import asyncio
import base64
import json
import sys
import time
from datetime import datetime
from functools import partial

import pytest
from confluent_kafka import Producer
from pydantic import SecretStr

from helios_stream import Settings, SettingsError
from helios_stream.analysis.records import iso
from helios_stream.live.notify import post
from helios_stream.live.notify.firing import Firing
from helios_stream.live.notify.notice import Notice
from helios_stream.live.notify.receivers import alertmanager_body, receivers
from helios_stream.stream.kafka.clients import Kafka
from helios_stream.stream.notify.notifiers import read_records
from tests.deploy.servers import alertmanager_at, fetch_json
from tests.support.broker import free_port, wait_for
from tests.support.processes import fetch
from tests.support.webhook import HANG, HANG_UP, SECRETS, serving_webhook

HOUR, DAY = 3600, 86_400


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture
def webhook():
    with serving_webhook() as server:
        yield server


@pytest.fixture
def alertmanager(tmp_path):
    with alertmanager_at(free_port(), tmp_path) as url:
        yield url


def helios_with(change):
    """The `helios` command, with another length for one of its waits."""
    imports = "from helios_stream.live.notify import notifier, post; from helios_stream.cli import main"
    return [sys.executable, "-c", f"{imports}; {change}; main.main()"]


def record(entity, ended_ago_s=0, **alert):
    end = int(time.time()) - ended_ago_s
    usual = {
        "id": "9f2c41d07ab3",
        "pattern": {"geo.country": "SG"},
        "observed": 702,
        "expected": 3.1,
        "score": 41.5,
        "status": "new",
        "first_seen": iso(end - HOUR),
        "summary": "702 requests had geo.country SG.",
        "known_threat": False,
    }
    window = {"window_start": iso(end - HOUR), "window_end": iso(end), "incomplete": False}
    return {"schema": 1, "entity": entity, "requests": 900, **window, "alerts": [usual | alert]}


def with_results_topic(pipeline):
    pipeline.cluster.new_topic(name=f"{pipeline.app_id}-recommendations")
    return pipeline


def publish(pipeline, records, ago_s=0):
    producer = Producer(pipeline.cluster.config)
    for one in records:
        at_ms = int((time.time() - ago_s) * 1000)
        producer.produce(f"{pipeline.app_id}-recommendations", json.dumps(one), timestamp=at_ms)
    assert producer.flush(60) == 0


def outcome(worker, name):
    line = f'helios_notifications_total{{outcome="{name}"}} '
    return float(fetch(f"{worker.url}/metrics")[1].partition(line)[2].split()[0])


def attacked(host, last_hour):
    """Twelve hours of steady traffic, with an attack in the last two."""
    for hour in range(last_hour - 11, last_hour + 1):
        usual = {"timestamp": hour * HOUR, "host": host, "method": "GET", "country": "US"}
        yield "\n".join([json.dumps(usual)] * 300)
        if hour >= last_hour - 1:
            yield "\n".join([json.dumps(usual | {"method": "POST", "country": "SG"})] * 500)


def test_a_drain_sends_current_alerts_once_and_no_backfill(new_pipeline, webhook, alertmanager):
    pipeline = new_pipeline(flags=["--alertmanager", alertmanager, "--webhook", webhook.url])
    hour = int(time.time()) // HOUR
    pipeline.produce([*attacked("old.example", hour - 48), *attacked("shop.example", hour)])
    failures = [503]
    webhook.answer = lambda _: failures.pop() if failures else 200
    worker = pipeline.drain("--lateness", "30m")

    alerting = [one for one in pipeline.read() if one["alerts"]]
    assert [one["entity"] for one in alerting] == 2 * ["old.example"] + 2 * ["shop.example"]
    assert "not told of windows far from the present" in worker.log
    shared = ("entity", "window_start", "window_end", "requests", "incomplete", "alerts")
    for body, published in zip(webhook.accepted, alerting[2:], strict=True):
        head = {"version": 1, "app_id": pipeline.app_id, "delivery_id": body["delivery_id"]}
        assert body == head | {name: published[name] for name in shared}
    failed, first, second = webhook.requests
    assert failed.body == first.body
    assert first.body["delivery_id"] != second.body["delivery_id"]
    assert first.path == "/hook-path?key=hook-query"
    assert base64.b64decode(first.headers["Authorization"].split()[1]) == b"user:hook-password"

    (firing,) = fetch_json(f"{alertmanager}/api/v2/alerts")  # Both windows gave the same labels.
    (alert,) = alerting[-1]["alerts"]
    assert firing["status"]["state"] == "active"
    assert firing["labels"] == {
        "alertname": "HeliosAnomaly",
        "severity": "warning",
        "app_id": pipeline.app_id,
        "entity": "shop.example",
        "alert_id": alert["id"],
        **{f"pattern_{category}": label for category, label in alert["pattern"].items()},
    }
    assert firing["annotations"]["status"] == "ongoing"
    assert firing["annotations"]["summary"] == alert["summary"]
    assert datetime.fromisoformat(firing["startsAt"]).timestamp() == (hour - 1) * HOUR

    pipeline.drain()
    assert len(webhook.requests) == 3


def test_a_dead_receiver_holds_up_nothing_and_misses_nothing(new_pipeline, webhook, alertmanager):
    flags = ["--alertmanager", f"{alertmanager}/", "--webhook", webhook.url]
    pipeline = with_results_topic(new_pipeline(flags=flags))
    entities = [f"site-{number}" for number in range(450)]  # More than are held in memory.
    publish(pipeline, map(record, entities))
    webhook.answer = lambda _: HANG
    # This request would outlast the test, were anything to wait for it.
    launcher = helios_with("post.TIMEOUT_S = 3600")
    first = pipeline.start(launcher=launcher).await_ready()
    pipeline.produce([{"timestamp": time.time(), "host": "a"}])
    first.await_metric("helios_events_counted_total", 1)
    wait_for(lambda: webhook.requests and outcome(first, "sent") == len(entities), "the other receiver")
    assert len(fetch_json(f"{alertmanager}/api/v2/alerts")) == len(entities)
    first.stop()
    assert "without a last commit" not in first.log

    webhook.answer = lambda _: 503
    second = pipeline.drain(launcher=helios_with("notifier.FLUSH_WITHIN_S = 0.5"))
    assert "Not every notification has reached the webhook" in second.log

    webhook.answer = lambda body: 503 if body["entity"] == "site-5" else 200
    third = pipeline.start()
    third.await_log("Cannot notify the webhook: HTTP 503")
    third.kill()
    webhook.answer = lambda _: 200
    pipeline.drain()
    assert list(dict.fromkeys(webhook.entities())) == entities
    assert webhook.entities()[-445:] == entities[5:]


def test_one_of_two_workers_retries_and_drops_by_the_policy(new_pipeline, webhook):
    pipeline = with_results_topic(new_pipeline())
    publish(pipeline, [record("before the receiver was set", 2 * HOUR)], ago_s=2 * HOUR)
    answers = {"refused": [422], "flaky": [500, 429, 401, 307, HANG_UP, 200], "last": [404, 200]}
    webhook.answer = lambda body: answers.get(body["entity"], [200]).pop(0)
    launcher = helios_with("notifier.FIRST_BACKOFF_S = 0.01")
    workers = [
        pipeline.start(name=name, launcher=launcher, env={"HELIOS_WEBHOOK": webhook.url}) for name in "ab"
    ]
    group = f"{pipeline.app_id}-notify-webhook"

    def has_settled():
        found = pipeline.cluster.admin.describe_consumer_groups([group])[group].result()
        return found.state.name == "STABLE" and len(found.members) == 2

    for worker in workers:
        worker.await_ready()
    wait_for(has_settled, "both workers to join")
    publish(pipeline, [record("refused"), "no record", record("quiet") | {"alerts": []}, record("flaky")])
    publish(pipeline, [record("expired", 2 * DAY)], ago_s=2 * DAY)
    publish(pipeline, [record("delayed", 5 * HOUR)], ago_s=5 * HOUR)
    publish(pipeline, [record("last")])

    def total(name):
        return sum(outcome(worker, name) for worker in workers)

    wait_for(lambda: total("sent") == 3, "the last notification")
    assert webhook.entities() == ["flaky", "delayed", "last"]
    assert (total("retried"), total("dropped"), len(webhook.requests)) == (6, 3, 10)
    (sender,) = [worker for worker in workers if outcome(worker, "sent")]
    waits = [line.split()[-2] for line in sender.log.splitlines() if "Trying again" in line]
    assert waits == ["0.01", "0.02", "0.04", "0.08", "0.16", "0.01"]
    assert "with HTTP 422" in sender.log

    sender.stop()
    publish(pipeline, [record("after the handover")])
    wait_for(lambda: len(webhook.accepted) > 3, "the other worker to take over")
    assert webhook.entities()[3:] == ["after the handover"]
    assert not [secret for secret in SECRETS for worker in workers if secret in worker.log]


def test_every_peer_is_told_and_one_that_restarts_is_reminded_by_the_next_worker(
    new_pipeline, alertmanager, tmp_path
):
    def firing(url):
        return {one["labels"]["entity"]: one["endsAt"] for one in fetch_json(f"{url}/api/v2/alerts")}

    port, dead = free_port(), f"http://127.0.0.1:{free_port()}"
    pipeline = new_pipeline(flags=["--alertmanager", f"{dead},{alertmanager}, http://127.0.0.1:{port}"])
    launcher = helios_with("notifier.RESEND_EVERY_S = 0.5")
    publish(with_results_topic(pipeline), [record("lapsed", 2 * HOUR)], ago_s=2 * HOUR)
    publish(pipeline, [record("goes on"), record("ends"), record("backfill", DAY)], ago_s=600)
    with alertmanager_at(port, tmp_path) as peer:
        first = pipeline.start(launcher=launcher)
        for url in (alertmanager, peer):
            wait_for(lambda url=url: firing(url).keys() == {"goes on", "ends"}, "both peers")
        publish(pipeline, [record("ends") | {"alerts": []}, record("last")])
        wait_for(lambda: "last" in firing(peer), "the last alert")
        assert outcome(first, "old") >= 2
        first.stop()
    with alertmanager_at(port, tmp_path) as peer:
        second = pipeline.start(name="b", launcher=launcher)
        reminded = wait_for(lambda: firing(peer), "the reminder")
        wait_for(lambda: outcome(second, "resent") > 4, "more reminders")
        assert firing(peer) == reminded
        assert reminded.keys() == {"goes on", "last"}
    second.await_log("Cannot remind the alertmanager 3 of what is firing")


def test_an_alert_is_kept_firing_only_while_the_next_window_is_overdue(new_pipeline, cluster):
    pipeline, overdue_s = with_results_topic(new_pipeline()), HOUR + 1000
    kafka = Kafka(Settings(brokers=cluster.address, app_id=pipeline.app_id))
    firing = Firing(kafka.settings, partial(read_records, kafka))
    publish(pipeline, [record("shop", overdue_s)], ago_s=overdue_s)
    ((alert,),) = firing.bodies({0: 1}, now := time.time())
    assert 200 < datetime.fromisoformat(alert["endsAt"]).timestamp() - now < 300
    publish(pipeline, [record("another") | {"alerts": []}])
    assert firing.bodies({0: 2}, time.time()) == []


def test_peers_keep_their_groups_and_the_first_has_the_one_that_it_had_alone():
    def groups(peers):
        return [one.group for one in receivers(Settings(alertmanager=peers))]

    first, second, third = groups("http://u:p,q@a:9093,http://b:9093\nhttps://c/am?x=1,2")
    assert groups("http://a:9093") == [first] == ["notify-alertmanager"]
    assert groups(["http://a", "https://c/am?x=1,2", "http://new:password@b:9093/"]) == [first, third, second]
    with pytest.raises(SettingsError, match="start each address with http"):
        groups("http://a:9093,b:9093")


def test_failures_are_named_without_the_address(webhook, monkeypatch):
    def cause(url):
        answer = asyncio.run(post.post(SecretStr(url), {}))
        assert answer.outcome == "retried"
        return answer.cause

    assert cause(f"http://127.0.0.1:{free_port()}/hook-path") == "connection refused"
    assert cause("http://127.0.0.1:hook-path/") == "its address is not valid"
    assert cause(webhook.url.replace("http:", "https:")) == "the TLS handshake failed"
    webhook.answer = lambda _: HANG
    monkeypatch.setattr(post, "TIMEOUT_S", 0.05)
    assert cause(webhook.url) == "no answer within 0.05 s"


@pytest.mark.parametrize(
    ("window", "overdue_s", "is_current"),
    [
        ("1m", HOUR, True),
        ("1m", HOUR + 1, False),
        ("1d", DAY, True),
        ("1d", DAY + 1, False),
        ("1h", -14 * HOUR, True),
        ("1h", -2 * DAY, False),
    ],
)
def test_which_windows_are_current(window, overdue_s, is_current):
    notice, settings = Notice(**record("a")), Settings(window=window, lateness="3h")
    assert notice.is_current(notice.window_end.timestamp() + 3 * HOUR + overdue_s, settings) == is_current


def test_an_alert_lasts_until_the_next_window_can_renew_it():
    now = int(time.time())
    (alert,) = alertmanager_body(Notice(**record("a", ended_ago_s=-5 * HOUR)), "helios", now)
    assert (alert["startsAt"], alert["endsAt"]) == (iso(now), iso(now + HOUR + 900))
    assert alert["labels"]["pattern_geo_country"] == "SG"


@pytest.mark.parametrize("path", ["/am", "/am/", "/am/api/v2/alerts"])
def test_alertmanager_may_be_behind_a_prefix(path):
    (receiver,) = receivers(Settings(alertmanager=f"https://u:p@alerts.example{path}?org=1"))
    assert receiver.url.get_secret_value() == "https://u:p@alerts.example/am/api/v2/alerts?org=1"
    assert "u:p" not in repr(receiver)
