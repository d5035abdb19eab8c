"""Score incidents on labelled logs, and again with each site left out of the choice of thresholds.

The folder holds three files for each site:

- `NAME.log.gz`, its log.
- `NAME.labels.csv.gz`, with a row for a client on a UTC day: `day`, `client`, `label` (`innocent`, or a kind
  of attack) and `serious` (0 or 1).
- `NAME.json`, with `days`, and `exposed` and `may_be_exposed`: regular expressions for the paths that were
  really served and must or may be reported, or null.
"""

import argparse
import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from types import ModuleType
from unittest.mock import patch

import polars as pl

from helios_stream import Settings
from helios_stream.analysis.incidents import signals
from helios_stream.analysis.incidents.kinds import flood, guessers, injection, probing
from helios_stream.analysis.incidents.published import PublishedIncident
from helios_stream.analysis.incidents.watch import Watch
from helios_stream.logs.chunks import read_chunks
from helios_stream.logs.files import LogFiles
from helios_stream.logs.reader import Reader

# Each group is halved, and then doubled.
THRESHOLDS: dict[str, tuple[ModuleType, tuple[str, ...]]] = {
    "probing": (probing, ("ENOUGH", "PLENTY")),
    "guessing": (guessers, ("ENOUGH", "ENOUGH_IF_BROWSER", "SPREAD_CLIENTS")),
    "injection": (injection, ("ENOUGH", "ENOUGH_IF_FOLLOWING", "ENOUGH_AT_FRONT_PAGE")),
    "flood": (flood, ("LEAST_RATE", "LEAST_RATE_OF_FEW", "LEAST_CLIENTS")),
}
AS_SHIPPED = "as shipped"


@dataclass(frozen=True)
class LabelledSite:
    table: pl.DataFrame
    labels: pl.DataFrame
    facts: dict

    @classmethod
    def read(cls, log: Path) -> "LabelledSite":
        name, settings = log.name.removesuffix(".log.gz"), Settings()
        reader = Reader(settings, [settings.entity], signals.FIELDS)
        chunks = read_chunks(
            LogFiles([str(log)]), reader, lambda one: signals.to_signals(one.requests, settings)
        )
        table = signals.add_up([chunk.result for chunk in chunks])
        labels = pl.read_csv(log.with_name(f"{name}.labels.csv.gz"), try_parse_dates=True)
        return cls(table, labels, json.loads(log.with_name(f"{name}.json").read_text()))

    def incidents(self) -> Iterator[PublishedIncident]:
        for entity, own in signals.in_order(self.table):
            watch = Watch(entity)
            watch.see(own)
            watch.finish()
            yield from watch.take_ended() + watch.open_incidents()

    def score(self) -> Counter[str]:
        incidents = list(self.incidents())
        accused = _client_days([one for one in incidents if one["kind"] not in ("crawl", "flood")])
        pages = [one for one in incidents if one["severity"] != "low"]
        high = [one for one in incidents if one["severity"] == "high"]
        attackers = self._labelled(pl.col("label") != "innocent")
        serious = self._labelled(pl.col("serious") == 1)
        return Counter(
            days=self.facts["days"],
            attackers=len(attackers),
            found=len(attackers & accused),
            serious=len(serious),
            paged=len(serious & _client_days(pages)),
            accused=len({client for _, client in accused}),
            innocent=len({client for _, client in accused & self._labelled(pl.col("label") == "innocent")}),
            pages=len(pages),
            false_high=sum(not self._has_served(one, "may_be_exposed") for one in high),
            missed_high=bool(self.facts["exposed"])
            and not any(self._has_served(one, "exposed") for one in high),
        )

    def _labelled(self, test: pl.Expr) -> set[tuple[date, str]]:
        return set(self.labels.filter(test).select("day", "client").iter_rows())

    def _has_served(self, incident: PublishedIncident, fact: str) -> bool:
        pattern = self.facts[fact]
        return bool(pattern) and any(re.search(pattern, one["path"]) for one in incident["succeeded"])


def _client_days(incidents: list[PublishedIncident]) -> set[tuple[date, str]]:
    found = set()
    for client in (client for incident in incidents for client in incident["clients"]):
        day, last = (
            date.fromisoformat(client["first_seen"][:10]),
            date.fromisoformat(client["last_seen"][:10]),
        )
        while day <= last:
            found.add((day, client["address"]))
            day += timedelta(days=1)
    return found


def _mistakes(score: Counter[str]) -> int:
    """Every page counts too, so that the quieter of two equal choices wins."""
    missed = score["attackers"] - score["found"] + score["serious"] - score["paged"] + score["missed_high"]
    return missed + score["innocent"] + score["false_high"] + score["pages"]


def _row(name: str, score: Counter[str]) -> str:
    cells = [
        name,
        f"{score['found']} of {score['attackers']}",
        f"{score['paged']} of {score['serious']}",
        f"{score['innocent']} of {score['accused']:,}",
        f"{7 * score['pages'] / score['days']:.2f}",
        f"{score['false_high']} and {score['missed_high']}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    sites = [LabelledSite.read(log) for log in sorted(parser.parse_args().folder.glob("*.log.gz"))]
    if not sites:
        parser.error("The folder has no NAME.log.gz.")
    print("| thresholds | found | paged | innocent | pages a site-week | false and missed high |")
    print("|---|--:|--:|--:|--:|--:|")
    choices = {AS_SHIPPED: []} | {
        f"{kind} x {factor}": [(module, name, factor * getattr(module, name)) for name in names]
        for kind, (module, names) in THRESHOLDS.items()
        for factor in (0.5, 2)
    }
    scores = {}
    for choice, changes in choices.items():
        with ExitStack() as stack:
            for change in changes:
                stack.enter_context(patch.object(*change))
            scores[choice] = [site.score() for site in sites]
        print(_row(choice, sum(scores[choice], Counter())), flush=True)

    held_out: Counter[str] = Counter()
    for index in range(len(sites)):
        # Ties go to the last choice, so the shipped thresholds get no benefit of the doubt.
        others = {name: sum(map(_mistakes, each)) - _mistakes(each[index]) for name, each in scores.items()}
        held_out += scores[min(reversed(others), key=others.__getitem__)][index]
    print(_row("chosen without the site that is scored", held_out))


if __name__ == "__main__":
    main()
