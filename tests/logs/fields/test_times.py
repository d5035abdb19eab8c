"""The short cuts for usual timestamps give what the general reading does."""

from random import Random

import polars as pl
import pytest

from helios_stream.logs.fields import times


def stamps(rng):
    """Mostly sound, with each part sometimes just out of its range."""

    def part(*edges):
        return f"{rng.choice([*edges, rng.randrange(1, 12)]):02}"

    year, day = rng.choice(["0000", "1969", "1970", "2024", "2026", "9998", "9999"]), part(0, 28, 29, 31, 32)
    clock = f"{part(0, 23, 24)}:{part(0, 59, 60)}:{part(0, 59, 60)}"
    sign, hours, minutes = rng.choice("+-"), part(0, 14, 19, 24), part(0, 30, 59, 60)
    yield f"{day}/{rng.choice(['Jan', 'Feb', 'Dec', 'feb', 'Mär'])}/{year}:{clock} {sign}{hours}{minutes}"
    zone = rng.choice(["Z", "", f"{sign}{hours}:{minutes}"])
    yield f"{year}-{part(0, 2, 12, 13)}-{day}T{clock}{rng.choice(['', '.9', '.123456789'])}{zone}"


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin"])
def test_short_cuts_change_nothing(zone, monkeypatch):
    rng = Random(0)
    text = pl.Series([None, *(one for _ in range(10_000) for one in stamps(rng))])
    quick, in_utc = times.to_seconds(text, zone), text.filter(text.str.ends_with("Z"))
    alone = times.to_seconds(in_utc, zone)
    monkeypatch.setattr(times, "_USUAL", ())
    assert quick.to_list() == times.to_seconds(text, zone).to_list()
    assert alone.to_list() == times.to_seconds(in_utc, zone).to_list()
    assert quick.count() > 1000
