"""Requests of one's own, and the incidents that they give."""

import json
from pathlib import Path

import jsonschema

from helios_stream import Settings, scan
from helios_stream.analysis.incidents import signals
from helios_stream.analysis.incidents.watch import Watch
from helios_stream.logs.lines import split_lines
from helios_stream.logs.reader import Reader
from tests.support.reading import to_bytes
from tests.support.traffic import T0, written

SCHEMA = jsonschema.Draft202012Validator(
    json.loads((Path(__file__).parents[2] / "helios_stream/schemas/incident.json").read_text())
)
ATTACKER = "203.0.113.9"


def request(second, path, status=404, size=150, client=ATTACKER, **fields):
    usual = {"timestamp": T0 + second, "host": "a.example", "method": "GET", "user_agent": "curl/8.5.0"}
    return usual | {"client_ip": client, "path": path, "status": status, "bytes": size} | fields


def probes(second=0, count=12, name="probe", **fields):
    return [request(second + n, f"/{name}{n}.php", **fields) for n in range(count)]


def tries(second, count, status=401, path="/api/login", **fields):
    return [request(second + n, path, status, method="POST", **fields) for n in range(count)]


def visit(second, client, page="/", size=20_000):
    browser = {"client": client, "user_agent": f"Mozilla/5.0 Firefox/140.0 ({client})"}
    return [
        request(second, page, 200, size, **browser),
        request(second, "/site.css", 200, 900, referer="https://a.example/start", **browser),
    ]


def table_of(lines, **settings):
    """The signals of lines, or of a log's bytes."""
    settings = Settings(**settings)
    data = lines if isinstance(lines, bytes) else to_bytes(lines)
    batch = Reader(settings, [settings.entity], signals.FIELDS).read(split_lines(data))
    assert batch.rejects.rows() == []
    return signals.to_signals(batch.requests, settings)


def signals_of(lines, **settings):
    return [signal for _, own in signals.in_order(table_of(lines, **settings)) for signal in own]


def outcome(watch):
    watch.finish()
    incidents = watch.take_ended() + watch.open_incidents()
    for incident in incidents:
        SCHEMA.validate(incident)
    return incidents


def incidents_of(lines, verdicts=(), **settings):
    watch = Watch("a.example", verdicts)
    watch.see(signals_of(lines, **settings))
    return outcome(watch)


def scanned_incidents(lines, folder):
    """By id."""
    result = scan(written(lines, folder))
    assert not [one for one in result.warnings if "Could not judge" in one]
    return {one["id"]: one for one in json.loads(json.dumps(result.incidents))}


def kinds_of(lines, **more):
    return sorted(f"{one['severity']} {one['kind']}" for one in incidents_of(lines, **more))


VISITS = [line for n in range(40) for line in visit(n, f"198.51.100.{n}")]
