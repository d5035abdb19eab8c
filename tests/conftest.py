import os
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import HealthCheck, settings

from tests.support.broker import Cluster, LocalKafka, has_java
from tests.support.needs import need
from tests.support.processes import Pipeline

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Files that wait for Kafka go first, so that quick ones fill the gaps and none ends the run alone."""
    waiting = {one.path for one in items if "cluster" in one.fixturenames or "compose" in one.fixturenames}
    items.sort(key=lambda one: (one.path not in waiting, "faults" not in one.path.name))


def pytest_xdist_setupnodes(config):
    """Start the broker that pytest's parallel workers share."""
    if has_java() and not os.environ.get("HELIOS_TEST_BROKERS"):
        folder = TemporaryDirectory()
        broker = LocalKafka(Path(folder.name))
        config.add_cleanup(folder.cleanup)
        config.add_cleanup(lambda: broker.stop(kill=True))
        os.environ["HELIOS_TEST_BROKERS"] = broker.start().address


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """One broker for the whole run: the one that HELIOS_TEST_BROKERS names, or a local one."""
    if address := os.environ.get("HELIOS_TEST_BROKERS"):
        yield Cluster(address)
        return
    need(has_java(), "Java 17 and Maven to run Apache Kafka, or a broker in HELIOS_TEST_BROKERS")
    broker = LocalKafka(tmp_path_factory.mktemp("kafka")).start()
    yield Cluster(broker.address)
    broker.stop(kill=True)


@pytest.fixture
def new_pipeline(cluster, tmp_path):
    """Makes pipelines, and kills their workers when the test ends."""
    made = []

    def make(partitions=3, flags=(), on=cluster):
        made.append(Pipeline(on, tmp_path, partitions, flags))
        return made[-1]

    yield make
    for pipeline in made:
        pipeline.close()
