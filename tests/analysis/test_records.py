import random

import orjson
import polars as pl
import pytest

from helios_stream import Settings
from helios_stream.analysis import counting
from helios_stream.analysis.summary import in_parts, summarise
from helios_stream.analysis.verdicts import Verdict
from tests.support.closing import START, close, counts_of, records_of

SITES = [(f"site-{n}", method, 50 + n * size) for n in range(4) for method, size in [("GET", 9), ("PUT", -3)]]
ONE = {"categories": "method", "baseline_top": 1}


def test_a_flood_of_entities_is_folded_and_leaves_real_sites_as_they_were():
    junk = [(f"junk-{n}", "GET", 1) for n in range(500)]
    records = records_of(SITES + junk, max_entities=4, **ONE)
    folded = records.pop("(overflow)")
    assert (folded["requests"], folded["overflow"], folded["recommendations"]) == (500, 500, [])
    assert records == records_of(SITES, **ONE)


def test_a_flood_of_cells_costs_only_the_entity_that_has_it():
    junk = [("site-0", f"JUNK{n}", 60) for n in range(500)]
    records = records_of(SITES + junk, max_cells=20, **ONE)
    assert records["site-0"]["requests"] == 100 + 500 * 60
    assert records["site-0"]["overflow"] == 100 + (500 - 14) * 60
    assert [(one["overflow"], len(one["recommendations"])) for one in records.values()][1:] == [(0, 1)] * 3
    assert b"(overflow)" not in orjson.dumps(records)


def test_an_open_window_stays_bounded_and_keeps_its_total():
    settings = Settings(max_entities=5, max_cells=20, **ONE)
    merged = counts_of(SITES, settings)
    for batch in range(30):
        junk = [(f"junk-{batch}-{n}", f"M{n}", 1) for n in range(50)] + [
            ("site-1", f"J{batch}{n}", 1) for n in range(50)
        ]
        merged = counting.merge([merged, counts_of(junk, settings)], settings)
        assert len(merged) <= 2 * 20 + 2 * 5 + 1
    assert merged["requests"].sum() == sum(row[2] for row in SITES) + 3000
    assert set(SITES) <= set(merged.rows())


def test_sums_do_not_depend_on_order_or_batches():
    settings = Settings(metric="sum:bytes", **ONE)
    dictionary = counting.new_dictionary()
    values = [0.1] * 30 + [1e15, -1e15, 0.000001]

    def total(values, size):
        frame = pl.DataFrame({"#value": values}).with_columns(
            **{"#time": 0, "host": pl.lit("a"), "method": pl.lit("GET")}
        )
        parts = [counting.count(part, settings, dictionary)[0] for part in frame.iter_slices(size)]
        return counting.to_cells(parts, settings).value.item()

    assert {total(random.Random(n).sample(values, len(values)), n) for n in range(1, 9)} == {3.000001}


def test_a_window_includes_its_start_and_not_its_end():
    frame = pl.DataFrame({"#time": [899, 900, 1799, 1800], "host": "a", "method": "GET"})
    counts = counting.count(frame, Settings(window="15m", **ONE), counting.new_dictionary())
    assert {start: one["requests"].item() for start, one in counts.items()} == {0: 1, 900: 2, 1800: 1}


def test_no_record_or_summary_outgrows_a_message():
    settings = Settings(categories="a,b,c,d,e,f,g,h", baseline_top=1, top_k=5000)
    long = "\x01" * 250
    rows = [("big", *[f"{long}{n}"] * 8, 1) for n in range(200)]
    rows += [(f"{long}{n}", *["common"] * 8, n + 1) for n in range(1500)]
    closed = close(rows, settings)
    parts = in_parts(summarise(START, closed, settings, {}))
    assert max(len(orjson.dumps(one)) for one in closed.records + parts) < 1_000_000
    assert [record["entity"] for record in closed.records if record["truncated"]] == ["big"]
    assert [(part["part"], part["parts"]) for part in parts] == [(n, len(parts)) for n in range(len(parts))]
    common = [row for part in parts for row in part["orderings"] if row["labels"][0] == "common"]
    assert [rank for row in common for rank in row["ranks"]] == list(range(1, 1501))


def test_the_summary_has_orderings_and_similar_combinations():
    settings = Settings(top_k=1, **ONE)
    rows = [*SITES, ("site-0", "HEAD", 2), ("site-0", "TRACE", 1), ("site-1", "TRACE", 2)]
    (summary,) = in_parts(summarise(START, close(rows, settings), settings, {}))
    assert summary["baseline"] == [{"method": ["GET"]}]
    assert summary["orderings"][0] == {
        "labels": ("GET",),
        "entities": ["site-3", "site-2", "site-1", "site-0"],
        "values": [77, 68, 59, 50],
        "ranks": [1, 2, 3, 4],
    }
    similar = summary["similar"][0]
    assert (similar["labels"], [one["labels"] for one in similar["like"]]) == (
        ("PUT",),
        [("HEAD",), ("TRACE",)],
    )


def verdict(kind, entity=None, **more):
    fields = {"author": "a", "reason": "r", "created": "2026-03-01T00:00:00Z", "pattern": {"method": "PUT"}}
    return Verdict(kind=kind, entity=entity, **fields | more)


@pytest.mark.parametrize(
    ("verdicts", "expected"),
    [
        ([], ["listed", "listed"]),
        ([verdict("benign")], ["held", "held"]),
        ([verdict("benign", "site-0")], ["held", "listed"]),
        ([verdict("benign", expires="2026-03-04T10:00:00Z")], ["listed", "listed"]),
        ([verdict("benign", expires="2026-03-04T10:00:01Z")], ["held", "held"]),
        ([verdict("benign", pattern={"no-category": "PUT"})], ["listed", "listed"]),
        ([verdict("threat", "site-0")], ["threat", "threat"]),
        ([verdict("threat", "site-0"), verdict("benign")], ["threat", "threat"]),
        ([verdict("threat"), verdict("benign", "site-0")], ["held", "threat"]),
    ],
)
def test_verdicts(verdicts, expected):
    rows = [("site-0", "GET", 9), ("site-1", "GET", 9)]
    rows += [
        (site, method, size) for site in ("site-0", "site-1") for method, size in [("PUT", 5), ("HEAD", 1)]
    ]
    outcomes = {("PUT", False, 0, 0): "listed", ("HEAD", False, 1, 0): "held", ("PUT", True, 0, 1): "threat"}
    found = []
    for record in records_of(rows, verdicts, top_k=1, **ONE).values():
        (first,) = record["recommendations"]
        facts = (
            first["combination"]["method"],
            first["known_threat"],
            record["held_back"],
            len(record["threats"]),
        )
        found.append(outcomes[facts])
    assert found == expected
