"""A table gives what the same requests give as a log."""

import gzip
import json
from datetime import UTC, datetime

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from helios_stream import HeliosError, Settings, SettingsError, scan
from tests.logs.samples import NATIVE
from tests.support.processes import helios

EVENTS = [
    NATIVE | {"timestamp": f"2026-03-04T1{hour}:15:00Z", "host": host, "path": path, "status": status}
    for hour in range(3)
    for host, path, status in [
        ("a.example", "/a", 200),
        ("b.example", "/café", None),
        ("b.example", "/", 404),
    ]
]
EVENTS += [NATIVE | {"path": f"/?id={number} union select 1,2"} for number in range(20)]
TYPED = pl.DataFrame(EVENTS).with_columns(
    pl.col("timestamp").str.to_datetime(time_zone="UTC").dt.convert_time_zone("Asia/Tokyo"),
    pl.col("host").cast(pl.Categorical),
)
SETTINGS = Settings(categories="path,status,client_ip")


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    log = tmp_path_factory.mktemp("tables") / "log"
    log.write_text("\n".join(map(json.dumps, EVENTS)))
    result = scan(log, SETTINGS)
    assert result.accounting["counted"] == len(EVENTS)
    assert result.incidents
    return result


TABLES = {
    "polars": lambda: TYPED,
    "lazy": TYPED.lazy,
    "bytes": lambda: TYPED.with_columns(pl.col("path").cast(pl.Binary)),
    "titles": lambda: TYPED.rename({"client_ip": "Client IP", "status": "Status-Code"}),
    "arrow": TYPED.to_arrow,
    "arrow stream": lambda: pa.RecordBatchReader.from_stream(TYPED.to_arrow()),
    "pandas": lambda: pd.DataFrame(EVENTS),
    "pandas by time": lambda: TYPED.to_pandas().set_index("timestamp"),
    "pandas by unnamed time": lambda: TYPED.to_pandas().set_index("timestamp").rename_axis(None),
    "columns": lambda: TYPED.to_dict(as_series=False),
    "dicts": lambda: EVENTS,
    "dicts with times": lambda: iter(TYPED.to_dicts()),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_from_python(kind, expected):
    assert scan(TABLES[kind](), SETTINGS) == expected


def test_parquet_by_itself_and_in_an_archive(tmp_path, expected):
    TYPED.write_parquet(tmp_path / "a")
    (tmp_path / "b").write_bytes(gzip.compress((tmp_path / "a").read_bytes()))
    assert scan(tmp_path / "a", SETTINGS) == scan(tmp_path / "b", SETTINGS) == expected
    assert "Sample: 29 read, 29 counted" in helios("check", tmp_path / "a").stdout


def test_parquet_whose_zone_is_an_offset(tmp_path):
    pd.DataFrame([NATIVE | {"timestamp": pd.Timestamp("2026-03-04T15:45:00+05:30")}]).to_parquet(
        tmp_path / "a"
    )
    assert (
        json.loads(helios("scan", tmp_path / "a", "--json").stdout)["window_start"] == "2026-03-04T10:00:00Z"
    )


def test_a_cut_off_parquet_file_is_named(tmp_path):
    TYPED.write_parquet(tmp_path / "a")
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes()[:-20])
    with pytest.raises(HeliosError, match="a is cut off or damaged"):
        scan(tmp_path / "a")


def test_a_time_without_a_zone_is_in_the_given_one():
    table = pl.DataFrame(
        [NATIVE | {"timestamp": datetime(2026, 3, 4, 19, 15, tzinfo=UTC).replace(tzinfo=None)}]
    )
    for given in (table, table.to_pandas(), table.to_dicts()):
        assert (
            scan(given, Settings(timezone="Asia/Tokyo")).records[0]["window_start"] == "2026-03-04T10:00:00Z"
        )


def test_odd_values_cost_no_more_than_themselves():
    odd = [NATIVE | {"user_agent": "\ud800"}, NATIVE | {"id": 1 << 70, "seen": {1}}, {"level": "info"}]
    assert scan(odd).accounting == {"read": 3, "counted": 2, "filtered": 0, "rejected": 1}


def test_a_table_without_requests_and_a_mixed_list_say_what_is_wrong():
    with pytest.raises(HeliosError, match=r"table:1: .*timestamp"):
        scan(pd.DataFrame({"client_ip": ["203.0.113.9"]}))
    with pytest.raises(SettingsError, match="either dicts or paths"):
        scan([NATIVE, "access.log"])
    with pytest.raises(SettingsError, match="or one table"):
        scan([TYPED, TYPED])
