"""Sets of rows as bits, and terms on a column, give what plain masks give."""

import gc
import weakref

import numpy as np
import polars as pl
import pytest

from helios_stream.analysis.cells import encode
from helios_stream.rules import Marks, Options, draft_rule
from helios_stream.rules.backtest.column import Column
from helios_stream.rules.backtest.rows import Rows
from helios_stream.rules.condition import Term
from tests.rules.findings import SITE, Request, marks, table


@pytest.mark.parametrize("length", [1, 63, 64, 65, 5000])
@pytest.mark.parametrize("share", [0, 0.002, 0.5, 0.99, 1])
def test_totals_are_those_of_masks(length, share):
    rng = np.random.default_rng(length)
    counts = rng.choice([0, 1, 1, 1, 2, 7, 2**33 + 1], length)
    one, other = rng.random(length) < share, rng.random(length) < 0.7
    column = Column(pl.Series(list("abc")), rng.integers(3, size=length))
    everything = Rows.counting(counts)
    left, right = everything.where(one), everything.where(other)
    for rows, mask in [
        (left & right, one & other),
        (left | right, one | other),
        (left - right, one & ~other),
    ]:
        assert rows.total == counts[mask].sum()
        assert bool(rows) == counts[mask].any()
        assert rows.listed()[0].tolist() == np.flatnonzero(counts * mask).tolist()
        assert column.totals(rows).tolist() == np.bincount(column.codes, counts * mask, 3).tolist()


def test_the_same_rows_with_other_counts_are_not_taken_for_each_other():
    column = Column(pl.Series(["a"]), np.zeros(2, dtype=np.int64))
    sent, refused = Rows.counting(np.array([5, 5])), Rows.counting(np.array([1, 2]))
    assert [column.totals(one)[0] for one in (sent, refused, refused & sent, sent & refused)] == [
        10,
        3,
        3,
        10,
    ]


@pytest.mark.parametrize("value", ["", "/a", "/a/", "/é", "/\U0001f600", "/\uffff", "/zzz"])
def test_a_search_in_the_sorted_values_finds_what_a_comparison_would(value):
    texts = [
        "",
        "/",
        "/a",
        "/a/",
        "/a/b",
        "/ab",
        "/é",
        "/éa",
        "/\uffff",
        "/\uffffa",
        "/\U0001f600",
        "/\U0001f600a",
    ]
    column = Column(*encode(pl.Series(texts)))
    for operator, holds in [("equals", str.__eq__), ("prefix", str.startswith)]:
        found = column.values.gather(column.members(Term(operator, value)))
        assert sorted(found) == sorted(one for one in texts if holds(one, value))


def test_a_sites_requests_are_freed_after_a_draft_without_the_garbage_collector():
    requests = table([Request(path="/wp-login.php", in_pattern=True)] * 30 + [Request()] * 300)
    anomaly, left = marks([True] * 30 + [False] * 300), weakref.ref(requests)
    gc.disable()
    try:
        draft_rule(Options("nginx"), "host", SITE, {"path": "/wp-login.php"}, requests, Marks(*[anomaly] * 3))
        del requests
        assert left() is None
    finally:
        gc.enable()
