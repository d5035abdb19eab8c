import doctest
import itertools
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helios_stream import SettingsError
from helios_stream.analysis import method
from tests.support.closing import records_of


def with_ranks(ranks):
    """Cells in which each entity has the given rank under each label, behind enough other entities."""
    rows = []
    for label, wanted in ranks.items():
        holders = {rank: entity for entity, rank in wanted.items() if rank}
        for rank in range(1, max(holders, default=0) + 1):
            rows.append((holders.get(rank, f"other-{rank}"), label, 1000 - rank))
    return rows


def test_the_example_in_the_module_runs():
    assert doctest.testmod(method) == (0, 7)


def test_the_papers_mrr_of_0_325():
    rows = with_ranks({label: {"c": rank} for label, rank in zip("abcde", [2, 2, 10, 5, None], strict=True)})
    pinned = {"categories": "x", "baseline": "x=a|b|c|d|e"}
    assert records_of(rows, **pinned)["c"]["mrr"] == 0.325
    assert records_of(rows, **pinned, missing_rank="zero")["c"]["mrr"] == 0.26


def test_the_papers_table_2():
    sk = [38, 22, 45, None, None, None, 37, 26, 4, 25]
    wn = [2, 1, 1, 3, 17, None, None, None, 10, 50]
    labels = [*"abcdefgh", "nb1", "nb2"]
    rows = with_ranks({label: {"SK": a, "WN": b} for label, a, b in zip(labels, sk, wn, strict=True)})
    records = records_of(rows, categories="x", baseline="x=" + "|".join("abcdefgh"))

    def table(record):
        found = [(one["combination"]["x"], round(one["distance"], 3)) for one in record["recommendations"]]
        return round(record["mrr"], 3), round(record["expected_rank"]), found

    assert table(records["SK"]) == (0.032, 31, [("nb1", 0.218), ("nb2", 0.008)])
    # The paper prints 0.576 for 0.578 - 0.02.
    assert table(records["WN"]) == (0.578, 2, [("nb2", 0.558), ("nb1", 0.478)])


def test_the_papers_eight_baseline_tuples():
    common = [["Firefox", "Safari"], ["UK", "US"], ["image/jpeg", "text/html"]]
    every = itertools.product(
        *([*labels, rare] for labels, rare in zip(common, ["Lynx", "SG", "a/b"], strict=True))
    )
    rows = [("site", *labels, 1 if {"Lynx", "SG", "a/b"} & set(labels) else 9) for labels in every]
    record = records_of(rows, categories="browser,country,content_type", top_k=99)["site"]
    assert [tuple(one["combination"].values()) for one in record["baseline"]] == list(
        itertools.product(*common)
    )
    assert len(record["recommendations"]) == 27 - 8


def naive(cells, tops, k, missing_rank, ranking, min_value):
    """The method as its definition reads, in exact arithmetic."""
    totals = [Counter() for _ in tops]
    entity_totals = Counter()
    for (entity, labels), value in cells.items():
        entity_totals[entity] += value
        for total, label in zip(totals, labels, strict=True):
            total[label] += value
    chosen = [
        sorted(total, key=lambda x, t=total: (-t[x], x))[:p] for total, p in zip(totals, tops, strict=True)
    ]
    baseline = set(itertools.product(*chosen))

    def score(entity, labels):
        value = cells[entity, labels]
        return {"descending": value, "ascending": -value, "share": Fraction(value, entity_totals[entity])}[
            ranking
        ]

    records = {}
    for entity in entity_totals:
        ranks = {}
        for labels in (labels for owner, labels in cells if owner == entity):
            rivals = [score(other, same) for other, same in cells if same == labels]
            ranks[labels] = (1 + sum(rival > score(entity, labels) for rival in rivals), len(rivals))
        rrs = [Fraction(1, rank) for labels, (rank, _) in ranks.items() if labels in baseline]
        mrr = sum(rrs) / (len(baseline) if missing_rank == "zero" else len(rrs)) if rrs else None
        listed = sorted(
            (-round(abs(Fraction(1, rank) - (mrr or 0)), 12), -cells[entity, labels], labels, rank, of)
            for labels, (rank, of) in ranks.items()
            if labels not in baseline and cells[entity, labels] >= min_value
        )
        records[entity] = (
            mrr and pytest.approx(float(mrr), abs=1e-11),
            sorted((labels, *rank) for labels, rank in ranks.items() if labels in baseline),
            [
                (labels, -v, rank, of, pytest.approx(float(-d), abs=1e-11))
                for d, v, labels, rank, of in listed[:k]
            ],
        )
    return records


NAMES = st.sampled_from(["a", "B", "b", "é", "\uff5e", "\U0001f600", "a "])


@settings(max_examples=150)
@given(
    st.dictionaries(st.tuples(NAMES, st.tuples(NAMES, NAMES)), st.integers(1, 4), min_size=1, max_size=80),
    st.tuples(st.integers(1, 4), st.integers(1, 4)),
    st.integers(1, 6),
    st.sampled_from(["skip", "zero"]),
    st.sampled_from(list(method.RANKINGS)),
    st.integers(1, 3),
)
def test_it_agrees_with_a_naive_version(cells, tops, k, missing_rank, ranking, min_value):
    rows = [(entity, *labels, value) for (entity, labels), value in cells.items()]
    chosen = {"top_k": k, "missing_rank": missing_rank, "ranking": ranking, "min_value": min_value}
    found = {
        entity: (
            record["mrr"],
            [(tuple(one["combination"].values()), one["rank"], one["of"]) for one in record["baseline"]],
            [
                (tuple(one["combination"].values()), one["value"], one["rank"], one["of"], one["distance"])
                for one in record["recommendations"]
            ],
        )
        for entity, record in records_of(rows, categories="x,y", baseline_top=tops, **chosen).items()
    }
    assert found == naive(cells, tops, k, missing_rank, ranking, min_value)


ROWS = [("a", "GET", 9), ("b", "GET", 5), ("a", "PUT", 1), ("b", "PUT", 2), ("a", "HEAD", 3)]


@pytest.mark.parametrize(
    ("distance", "expected"),
    [("l1", [0.5, 0.5]), ("squared", [0.25, 0.25]), ("rise", [0, 0.5]), (lambda rr, mrr: rr / mrr, [0.5, 2])],
)
def test_distances(distance, expected):
    records = records_of(ROWS, categories="method", baseline_top=1, distance=distance).values()
    put = [
        one
        for record in records
        for one in record["recommendations"]
        if one["combination"]["method"] == "PUT"
    ]
    assert [one["distance"] for one in put] == expected


def test_the_users_own_ranking():
    records = records_of(ROWS, categories="method", baseline_top=1, ranking=lambda value, total: -total)
    assert [record["baseline"][0]["rank"] for record in records.values()] == [2, 1]
    for wrong in (lambda value, total: 1.0, lambda value, total: value * np.nan):
        with pytest.raises(SettingsError, match="one finite number"):
            records_of(ROWS, categories="method", ranking=wrong)


def test_several_pinned_products_count_each_combination_once():
    pinned = ["method=GET|PUT", {"method": ["GET", "TRACE"]}]
    record = records_of(ROWS, categories="method", baseline=pinned, missing_rank="zero")["a"]
    assert record["mrr"] == 0.5
    assert [one["combination"] for one in record["recommendations"]] == [{"method": "HEAD"}]
