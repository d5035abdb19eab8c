"""Simulated events in files, and the counts that every contender must arrive at."""

import json
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from helios_stream.simulator import Simulation, render

CATEGORIES = ["browser", "country", "content_type", "method"]
SEED = 7


@dataclass(frozen=True)
class Workload:
    path: Path
    cells: pl.DataFrame

    @property
    def events(self):
        return self.cells["n"].sum()

    def check_peer(self, folder):
        """A peer gives its total, and if it groups, its number of cells and their sum of squares."""
        answer = json.loads((folder / "out").read_text().splitlines()[-1])
        seconds = answer.pop("seconds", None)
        truth = {"events": self.events, "cells": len(self.cells), "squares": (self.cells["n"] ** 2).sum()}
        assert answer == {name: truth[name] for name in answer}, (answer, truth)
        return seconds

    def check_records(self, records, times=1, labels=True):
        """Every record's total must be right, and with `labels` the value of every cell that it lists."""
        totals = self.cells.group_by("window", "host").agg(pl.col("n").sum() * times)
        assert sorted((one["window_start"], one["entity"], one["requests"]) for one in records) == sorted(
            totals.rows()
        )
        listed = [
            (record["window_start"], record["entity"], *one["combination"].values(), one["value"] // times)
            for record in records
            for one in record["baseline"] + record["recommendations"]
        ]
        if labels:
            found = pl.DataFrame(listed, self.cells.schema, orient="row")
            assert found.join(self.cells, on=self.cells.columns, how="anti").is_empty()

    def check_scan(self, folder, **options):
        self.check_records(
            [json.loads(line) for line in (folder / "out").read_text().splitlines()], **options
        )


def write(path, events, hours, change=lambda batch: batch, spoil=lambda data: data):
    parts = []
    with path.open("wb") as file:
        for batch in Simulation(SEED, 120, hours, events).batches():
            file.write(spoil(render(change(batch))))
            window = pl.col("timestamp").dt.truncate("1h").alias("window")
            parts.append(batch.group_by(window, "host", *CATEGORIES).agg(n=pl.len().cast(pl.Int64)))
    cells = pl.concat(parts).group_by(pl.exclude("n")).sum()
    labels = pl.col("host", *CATEGORIES).cast(pl.String)
    return Workload(path, cells.with_columns(labels, pl.col("window").dt.strftime("%FT%TZ")))


def without_browser(batch):
    return batch.drop("browser")


def with_unique_agents(batch):
    serial = pl.format("{}.{}", pl.col("timestamp").dt.epoch("ms"), pl.int_range(pl.len()))
    return without_browser(batch).with_columns(user_agent=pl.format("{} Build/{}", "user_agent", serial))


def with_bad_lines(data):
    """Add a line for every 100: cut off, broken in the middle, or plain text, in turn."""
    lines = data.splitlines()
    spoilers = [
        lambda line: line[:150],
        lambda line: line.replace(b'":', b'"', 1),
        lambda _: b"error: no log",
    ]
    for index in range(0, len(lines), 100):
        lines[index] += b"\n" + spoilers[index % 3](lines[index])
    return b"\n".join([*lines, b""])


def distinct_cells(count, hour=0):
    """Events that each make a cell of their own, over 120 sites of very different size, in one hour."""
    number = pl.int_range(count, eager=True)
    sites = (number.hash(1) % 10_000 / 10_000) ** 3 * 120
    parts = {"browser": number % 350, "country": number // 350 % 200, "content_type": number // 70_000}
    return pl.DataFrame({"host": sites.cast(pl.Int64), **parts, "method": number.hash(2) % 50}).select(
        *(pl.format(f"{name}-{{}}", name).alias(name) for name in ["host", *parts]),
        method=pl.format("M{}", "method"),
        timestamp=1772582400 + 3600 * hour,
    )
