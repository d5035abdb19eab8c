import asyncio

from helios_stream.stream.faust_app import Agents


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
