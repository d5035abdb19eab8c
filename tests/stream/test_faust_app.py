import asyncio

import pytest
from faust.types.settings import Settings as FaustSettings

from helios_stream.stream.faust_app import Agents
from tests.support.agents_alone import run_agents_alone

# Without APP_ENV_PREFIX, which would make Faust look for all the others under other names.
FAUST_VARIABLES = {one.env_name for one in FaustSettings.SETTINGS.values()} - {None, "APP_ENV_PREFIX"}


def test_a_slow_agent_holds_back_its_source_and_a_failure_stops_it(tmp_path):
    async def scenario():
        agents, fetched, handled, gate = Agents("test", tmp_path), [], [], asyncio.Event()

        async def fetch():
            await asyncio.sleep(0)
            fetched.append(len(fetched))
            return [fetched[-1]]

        async def handle(batch):
            await gate.wait()
            handled.extend(batch)
            if batch == [50]:
                raise ValueError("broken")

        agents.add("slow", fetch, handle)
        await agents.start()
        await asyncio.sleep(0.3)
        held = len(fetched)
        gate.set()
        await asyncio.wait([agents.failure])
        await asyncio.sleep(0.1)
        await agents.stop()
        return held, handled, str(agents.failure.exception())

    held, handled, failure = asyncio.run(scenario())
    assert 0 < held <= 6
    assert (handled, failure) == (list(range(51)), "broken")


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return run_agents_alone(tmp_path_factory.mktemp("agents"))


def test_faust_neither_loads_its_aiokafka_transport_nor_starts_a_client(undisturbed):
    assert undisturbed["handled"] == [0, 1, 2]
    assert "faust.transport.drivers.aiokafka" not in undisturbed["modules"]
    assert undisturbed["new threads"] == 0  # A client of librdkafka would have started several.


@pytest.mark.parametrize(
    ("variables", "arguments"),
    [
        ({"APP_VERSION": "1.1.0", "BROKER_URL": "redis://x"}, []),
        (dict.fromkeys(FAUST_VARIABLES, "7"), []),
        (dict.fromkeys(FAUST_VARIABLES, "nonsense"), []),
        ({"FAUST_WEB_PORT": "tcp://10.0.0.1:80", "F_LOOP": "x", "F_STRICT": "1", "NO_CYTHON": "1"}, []),
        ({"DJANGO_SETTINGS_MODULE": "shop.settings"}, []),
        ({}, ["-L", "debug", "--datadir", "elsewhere"]),
    ],
    ids=["common", "every number", "every word", "read on import", "django", "arguments"],
)
def test_what_faust_would_read_has_no_effect_and_stays_for_others(
    variables, arguments, undisturbed, tmp_path
):
    assert {"APP_VERSION", "BROKER_URL"} < FAUST_VARIABLES
    seen = run_agents_alone(tmp_path, variables, arguments)
    assert seen == undisturbed | {"variables": undisturbed["variables"] | variables, "arguments": arguments}
