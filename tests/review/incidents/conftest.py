import pytest

from helios_stream import scan
from tests.review import traffic
from tests.review.incidents.attacks import LINES, by_kind


@pytest.fixture(scope="session")
def attacked_log(tmp_path_factory):
    return traffic.write(tmp_path_factory.mktemp("attacked") / "access.log", LINES)


@pytest.fixture(scope="session")
def ids(attacked_log):
    found = by_kind(scan(attacked_log).incidents)
    assert sorted(found) == ["exposure", "guessing", "injection", "probing"]
    return found
