"""Workers of two releases exchange signals whose columns differ."""

import polars as pl
import pytest

from helios_stream.analysis.incidents import signals
from helios_stream.live.state.signals_message import SignalsMessage
from helios_stream.live.watch.signal_table import from_lines
from tests.support.incidents import probes, table_of

TABLE = table_of(probes())


def received(table):
    return SignalsMessage.decode(SignalsMessage(at=0, signals=table).encode()).signals


def test_an_unknown_column_is_passed_over():
    assert received(TABLE.select(pl.lit("new").alias("not_yet_known"), pl.all())).equals(TABLE)


def test_a_missing_column_gets_its_default_in_a_message_and_in_stored_lines(monkeypatch):
    monkeypatch.setitem(signals._DEFAULTS, "has_query", True)
    older, expected = TABLE.drop("has_query"), TABLE.with_columns(has_query=True)
    assert received(older).equals(expected)
    assert from_lines([older.write_ndjson().encode()]).equals(expected)


def test_a_table_without_a_column_that_every_release_writes_is_refused():
    with pytest.raises(ValueError, match="address"):
        received(TABLE.drop("address"))
