"""A saved watch outlasts a change of release, and a watch outlasts an error."""

import json

import pytest
from msgspec.structs import replace

from helios_stream.analysis.incidents import describe
from helios_stream.analysis.incidents.incident import Incident
from helios_stream.analysis.incidents.kinds.exposure import Exposure
from helios_stream.analysis.incidents.watch import Watch
from tests.support.incidents import incidents_of, outcome, probes, request, signals_of, tries

BEFORE = [*probes(), request(20, "/.env", 200, 700), *tries(30, 8, client="203.0.113.10")]
AFTER = tries(100, 8, client="203.0.113.10")


def with_more_fields(value):
    """Lengthen each signal, and add a field to each incident. A signal is the only list with a flag in it."""
    if isinstance(value, dict):
        more = {"new_field": 7} if "severity" in value else {}
        return {name: with_more_fields(inner) for name, inner in value.items()} | more
    if isinstance(value, list):
        is_signal = any(isinstance(one, bool) for one in value) and isinstance(value[0], int)
        return [*map(with_more_fields, value), *(["new value"] if is_signal else [])]
    return value


def watch_with(lines, errors):
    watch = Watch("a.example", on_error=lambda error, _: errors.append(type(error)))
    watch.see(signals_of(lines))
    return watch


def test_fields_of_a_later_release_are_passed_over():
    saved = json.dumps(with_more_fields(json.loads(watch_with(BEFORE, []).save())))
    assert saved.count("new value") >= 8
    watch = Watch.load(saved.encode())
    watch.see(signals_of(AFTER))
    assert outcome(watch) == incidents_of(BEFORE + AFTER)


def test_a_secret_that_only_a_later_release_knows_costs_only_its_signal():
    watch = watch_with(BEFORE, errors := [])
    (served,) = signals_of([request(90, "/other/.env", 200, 900, client="203.0.113.11")])
    watch.see([replace(served, secret="not yet known"), *signals_of(AFTER)])
    assert (errors, outcome(watch)) == ([KeyError], incidents_of(BEFORE + AFTER))


def test_an_incident_that_an_error_left_half_made_is_not_published(monkeypatch):
    watch, expected = watch_with(BEFORE, errors := []), incidents_of(BEFORE)
    monkeypatch.setattr(Incident, "add", lambda *_, **__: 1 / 0)
    watch.see(signals_of([request(90, "/db.sql", 200, 900_000, client="203.0.113.11")]))
    assert (errors, outcome(watch)) == ([ZeroDivisionError], expected)


def test_an_error_in_a_periodic_look_or_a_sentence_keeps_the_incident(monkeypatch):
    watch, expected = watch_with(BEFORE, errors := []), incidents_of(BEFORE)
    monkeypatch.setattr(Exposure, "look_again", lambda *_: 1 / 0)
    monkeypatch.setitem(describe.SENTENCES, "served", lambda _: {}["fact"])
    found = outcome(watch)
    assert [one | {"summary": ""} for one in found] == [one | {"summary": ""} for one in expected]
    assert found[-1]["summary"] == "It has 1 request. An error kept Helios from saying more."
    assert errors == [ZeroDivisionError, KeyError]


def test_without_a_handler_an_error_is_raised(monkeypatch):
    monkeypatch.setattr(Incident, "add", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        incidents_of(BEFORE)
