"""Quix Streams: the windowed count, exactly once, in RocksDB.  BROKERS TOPIC EVENTS STATE_DIR"""

import sys
import uuid

from common import Result, key_of, time_of
from quixstreams import Application
from quixstreams.dataframe.windows import Count

brokers, topic, events, state = sys.argv[1], sys.argv[2], int(sys.argv[3]), sys.argv[4]
app = Application(
    brokers,
    consumer_group=uuid.uuid4().hex,
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    commit_interval=1.0,
    state_dir=state,
    loglevel="ERROR",
    consumer_extra_config={"fetch.queue.backoff.ms": 5},
    producer_extra_config={"linger.ms": 100},
)
result = Result()


def on_count(window, key, *_):
    result.update((key, window["start"]), window["count"])
    if result.events == events:
        result.report()
        app.stop()


source = app.topic(topic, timestamp_extractor=lambda event, *_: int(time_of(event) * 1000))
keys = app.dataframe(source).apply(key_of).group_by(lambda key: key, name="key")
keys.tumbling_window(3_600_000, grace_ms=10**9).agg(count=Count()).current().update(on_count, metadata=True)
app.run()
