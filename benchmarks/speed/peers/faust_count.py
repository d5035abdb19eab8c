"""A plain Faust agent with a windowed RocksDB table, at least once.  BROKERS TOPIC EVENTS STATE_DIR

It is spared the repartitioning that a second worker would need, so each partition has its own counts.
"""

import asyncio
import os
import sys
import uuid
from collections import Counter

import faust
from common import Result, key_of, time_of

brokers, topic, events, state = sys.argv[1], sys.argv[2], int(sys.argv[3]), sys.argv[4]


async def main():
    app = faust.App(
        uuid.uuid4().hex,
        broker=f"kafka://{brokers}",
        store="rocksdb://",
        datadir=state,
        web_enabled=False,
        topic_partitions=6,
        topic_disable_leader=True,
        stream_recovery_delay=0,
        broker_max_poll_records=10_000,
        stream_buffer_maxsize=32_768,
    )
    table = app.Table("counts", default=int, options={"driver": "rocksdict"}).tumbling(3600, expires=10**10)
    result, totals, parts = Result(), Counter(), Counter()

    @app.agent(app.topic(topic))
    async def count(stream):
        async for event in stream.events():
            key, time = key_of(event.value), time_of(event.value)
            event.message.timestamp = time
            table[key] += 1
            cell, part = (key, time // 3600), table[key].current()
            totals[cell] += part - parts[cell, event.message.partition]
            parts[cell, event.message.partition] = part
            result.update(cell, totals[cell])
            if result.events == events:
                result.report()
                os._exit(0)

    await app.start()
    await asyncio.Future()


asyncio.run(main())
