"""The shapes of the charts, and the numbers beside them."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from helios_stream.analysis.wording import percent
from helios_stream.review.pages.charts import rank_chart, time_chart
from helios_stream.review.pages.wording import ordinal


def bar(path):
    """Its left edge, height and width."""
    return tuple(map(float, re.fullmatch(r"M(\S+) 100v-(\d+)h(\S+)V100z", path).groups()))


def test_the_entity_is_marked_at_its_rank_on_a_log_scale():
    chart = rank_chart([9999, 99, 9], rank=2, own=99, expected=7.0, places=10)
    assert bar(chart.own) == (11, 50, 8)
    assert [bar(f"{one}z")[1] for one in chart.others.split("z")[:-1]] == [100, 50, 25]
    assert chart.expected_x == 65


@given(st.integers(1, 10_000), st.floats(0, 1), st.floats(-1e18, 1e18), st.floats(1, 1e9))
def test_a_rank_chart_is_small_and_its_marks_stay_inside(size, where, top, expected):
    values, rank = [top / place for place in range(1, size + 1)], max(round(size * where), 1)
    chart = rank_chart(values, rank, values[rank - 1], expected, size)
    left, height, width = bar(chart.own)
    assert (left >= 0, left + width <= 100.1, width >= 1.6, 3 <= height <= 100) == (True,) * 4
    assert 0 <= chart.expected_x <= 100
    assert len(chart.others) < 1200


def test_a_timeline_draws_observed_and_expected_on_one_scale():
    chart = time_chart([0, 1, 380], [100, 200, 200])
    assert chart.top == 400
    assert [bar(one)[1] for one in chart.bars] == [0, 1, 95]
    assert re.findall(r"V(\d+)", chart.expected) == ["75", "50", "50"]


@pytest.mark.parametrize(
    ("part", "text"), [(0, "0%"), (1, "<0.1%"), (12_340, "12.3%"), (99_999, ">99.9%"), (100_000, "100%")]
)
def test_a_share_never_rounds_to_none_or_all(part, text):
    assert percent(part, 100_000) == text


def test_ordinals():
    assert " ".join(map(ordinal, [1, 2, 3, 11, 22, 113, 1001])) == "1st 2nd 3rd 11th 22nd 113th 1,001st"
