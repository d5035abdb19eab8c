"""`helios send` and the workers must agree on which lines are headers."""

import pytest

from tests.logs.samples import ENVELOPES
from tests.support.processes import helios
from tests.support.traffic import T0

WRAPPERS = {"plain": str, "docker": ENVELOPES["docker"], "cri": ENVELOPES["cri"]}


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_header_reaches_every_partition_whatever_it_is_wrapped_in(new_pipeline, cluster, tmp_path, wrapper):
    pipeline, log = new_pipeline(partitions=3), tmp_path / "log"
    lines = ["time,host,method", *(f"{T0 + second},shop.example,GET" for second in range(30))]
    log.write_text("".join(f"{WRAPPERS[wrapper](line)}\n" for line in lines))
    sent = helios("send", log, "--brokers", cluster.address, "--topic", pipeline.topic)
    assert "Sent 30 lines" in sent.stderr
    assert len({message.partition() for message in cluster.messages(pipeline.topic)}) == 3
    pipeline.drain()
    assert [(record["entity"], record["requests"]) for record in pipeline.read()] == [("shop.example", 30)]
