"""A scan's warnings are about all of its windows together."""

import json

import pytest

from helios_stream import Settings, scan
from tests.support.traffic import events


@pytest.fixture
def warnings(tmp_path):
    def of(lines):
        (tmp_path / "log").write_text("\n".join(map(json.dumps, lines)))
        return scan(tmp_path / "log", Settings(categories="method")).warnings

    return of


def hours(count, **fields):
    return [line for hour in range(count) for line in events(hour, **fields)]


def test_a_second_entity_in_any_window_ends_the_warning_of_a_single_one(warnings):
    lines = hours(10, method="GET")
    (single,) = warnings(lines)
    assert single.startswith("There is a single host")
    assert warnings(lines + events(3, host="b.example", method="GET")) == []


@pytest.mark.parametrize(("length", "is_warned"), [(8, True), (9, False)])
def test_a_log_that_ends_while_its_entities_learn(warnings, length, is_warned):
    found = warnings(hours(length, method="GET"))
    assert any(one.startswith("Few or no alerts") for one in found) == is_warned


def test_a_field_that_is_unknown_in_nearly_all_windows(warnings):
    assert warnings(hours(24) + events(24, method="GET"))[0].startswith("method is unknown for 96%")
    assert not any("unknown" in one for one in warnings(hours(9) + events(9, method="GET")))


def test_times_in_1970(warnings):
    assert any("Most times are in 1970" in one for one in warnings([{"timestamp": 46085.4, "method": "GET"}]))
