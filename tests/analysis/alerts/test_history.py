from collections import Counter
from itertools import combinations

import numpy as np
import pytest

from helios_stream.analysis.alerts import History, detect
from helios_stream.analysis.alerts.entity_history import MOST_PATTERNS, EntityHistory
from helios_stream.analysis.alerts.patterns import resolution, roll_up, shapes_for
from helios_stream.errors import HeliosError
from tests.analysis.alerts.traffic import BURST, HOUR, SITE, Watch, spread, to_cells, visits

DAY = 24 * HOUR
ONE = {("Chrome", "US", "text/html", "GET"): 1}


def test_patterns_are_counted_as_a_plain_loop_counts_them():
    rng = np.random.default_rng(0)
    traffic = {"a": visits(rng, 3_000), "b": visits(rng, 40), "c": ONE}
    cells, plain = to_cells(traffic), Counter()
    total = np.bincount(cells.entity, cells.requests)
    for cell in range(len(cells)):
        for shape in (shape for size in range(1, 5) for shape in combinations(range(4), size)):
            labels = (codes[cell] if c in shape else -1 for c, codes in enumerate(cells.labels))
            plain[cells.entity[cell], *labels] += cells.requests[cell]
    table = roll_up(cells, total, shapes_for(4))
    counted = dict(zip(zip(table.entity, *table.labels.T, strict=True), table.observed, strict=True))
    assert counted == {key: n for key, n in plain.items() if n >= resolution(total)[key[0]]}


@pytest.mark.parametrize("window_s", [600, HOUR])
def test_a_reload_in_every_window_and_another_order_change_nothing(window_s):
    rng, kept, reloaded = np.random.default_rng(0), Watch(window_s=window_s), Watch(window_s=window_s)
    entries, alerts = {}, 0
    for n in range(60):
        traffic = {SITE: visits(rng, 700) + Counter({BURST: 300 * (n > 30)}), "b": visits(rng, 9 * (n % 3))}
        reloaded.history = History.load(entries)
        backwards = {entity: dict(reversed(counts.items())) for entity, counts in reversed(traffic.items())}
        found = kept.window(traffic)
        assert reloaded.window(backwards) == found
        changes = reloaded.history.changes()
        assert changes == kept.history.changes()
        entries |= changes
        alerts += len(found[SITE].alerts)
    assert alerts >= 24


def test_detect_only_reads_the_history():
    watch = Watch().calm(9)
    before = watch.history.changes()
    cells = to_cells({SITE: {BURST: 900}, "new": ONE})
    assert detect(cells, watch.history, window_start=watch.now, window_s=HOUR)[SITE].alerts
    assert watch.history.changes() == {}
    untouched = Watch(history=History.load(before))
    untouched.now = watch.now
    assert watch.window({SITE: ONE}) == untouched.window({SITE: ONE})
    assert watch.history.changes() == untouched.history.changes()


def test_a_window_without_cells_has_no_assessments():
    assert detect(to_cells({}), History(), window_start=0, window_s=HOUR) == {}


def test_a_newer_or_damaged_entry_is_refused():
    entry = Watch().calm(1).history.changes()[SITE]
    assert entry[:2] == b"\x01\x00"
    with pytest.raises(HeliosError, match="format 2"):
        History.load({SITE: b"\x02" + entry[1:]})
    for damaged in (b"", entry[:-9], entry[:50] + b"?" + entry[51:]):
        with pytest.raises(HeliosError, match="damaged"):
            History.load({SITE: damaged})


def test_other_settings_start_the_learning_again():
    watch = Watch().calm(9)
    watch.categories = ("a", "b", "c", "d")
    assert watch.assess().learning


def test_an_entry_stays_under_500_kb_with_eight_categories_of_ever_new_long_labels():
    watch = Watch(window_s=1_800, categories=tuple("abcdefgh"))
    for n in range(100):
        labels = [f"{n // 2}-{label}".ljust(256, "x") for label in range(3)]
        counts = spread(watch.rng, 60, *[labels] * 8)
        watch.window({SITE: dict.fromkeys(counts, 20)})
    entry = watch.history.changes()[SITE]
    assert len(EntityHistory.from_bytes(entry).patterns) == MOST_PATTERNS
    assert len(entry) < 500_000


def test_a_flood_of_junk_entities_evicts_no_real_site_and_keeps_no_new_one_out():
    watch = Watch(history=History(max_entities=20))
    watch.window({SITE: visits(watch.rng, 300), "silent.example": ONE})
    entries = {}
    for n in range(10):
        junk = {f"junk-{n}-{m}": {BURST: 5 + n} for m in range(100)}
        late = {"late.example": visits(watch.rng, 300)} if n else {}
        found = watch.window({SITE: visits(watch.rng, 300), **late, **junk})
        entries |= watch.history.changes()
    assert len(found) == 102
    assert len(watch.history) == sum(entry is not None for entry in entries.values()) == 20
    assert not found["late.example"].learning
    assert all(
        each.alerts for each in watch.window({SITE: {BURST: 400}, "silent.example": {BURST: 400}}).values()
    )


def test_a_long_silent_entity_is_forgotten():
    watch = Watch().calm(9)
    watch.history.changes()
    watch.now += 36 * DAY
    watch.window({"other": ONE})
    assert watch.history.changes()[SITE] is None
    assert watch.assess().learning
