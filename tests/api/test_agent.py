import asyncio
import json
import threading
import time
from contextlib import AsyncExitStack, asynccontextmanager

import numpy as np
import pytest

import agentd
from agentd.runtime.disk.journal import Journal
from tests.support.live import meter_folders


@asynccontextmanager
async def opened(folders, **options):
    async with AsyncExitStack() as stack:
        yield [
            await stack.enter_async_context(agentd.Agent(f, **options)) for f in folders.values()
        ]


async def step_all(agents, *loads):
    steps = (agent.step({"load": load}) for agent, load in zip(agents, loads, strict=True))
    return await asyncio.gather(*steps)


def others(records):
    return [record.results.get("others") for record in records]


async def test_numpy_values_count_as_the_numbers_that_they_are(tmp_path):
    async with opened(meter_folders(tmp_path)) as agents:
        plain = await step_all(agents, 0, 0.5, 2, -4)
        wrapped = await step_all(agents, np.int64(0), np.float32(0.5), np.array(2.0), np.int8(-4))
    assert others(plain) == others(wrapped) == [-1.5, -2, -3.5, 2.5]
    assert [type(value) for value in wrapped[0].state.values()] == [float]


@pytest.mark.parametrize(
    ("reading", "words"),
    [
        (9, "load is 9.0, outside its bounds [-8, 8]"),
        (float("nan"), "load is nan"),
        (np.float64("inf"), "load is inf"),
        (None, "load is empty"),
        ([1, 2], "load should be a number"),
    ],
)
async def test_a_bad_reading_is_never_used(tmp_path, reading, words):
    async with opened(meter_folders(tmp_path)) as agents:
        first, *rest = await step_all(agents, reading, 1, 2, 4)
        after = await step_all(agents, 0.5, 1, 2, 4)
    assert (first.status, first.state) == ("skipped", {"seen": 0})
    assert words in first.reason
    assert others(rest) == [6, 5, 3]
    assert {record.absent for record in rest} == {("a",)}
    assert others(after) == [7, 6.5, 5.5, 3.5]


async def test_a_value_that_is_no_number_is_refused_and_costs_no_step(tmp_path):
    async with opened(meter_folders(tmp_path)) as agents:
        for wrong in ("1.5", True, 1j, 2**53 + 1, 10**400):
            with pytest.raises(agentd.ConfigError, match="input load"):
                await agents[0].step({"load": wrong})
        assert [record.step for record in await step_all(agents, 1, 1, 1, 1)] == [0] * 4


async def test_an_agent_resumes_and_finishes_at_its_last_step(tmp_path):
    folders = meter_folders(tmp_path)
    async with opened(folders) as agents:
        await step_all(agents, 1, 2, 3, 4)
    async with opened(folders, steps=2) as agents:
        assert agents[0].next_step == 1
        record, *_ = await step_all(agents, 1, 1, 1, 1)
        with pytest.raises(agentd.Finished):
            await agents[0].step({"load": 1})
    assert (record.step, record.state) == (1, {"seen": 12})
    lines = (folders["a"] / "results.jsonl").read_text().splitlines()
    assert json.loads(lines[-1]) == record.to_json()


async def test_a_program_that_stops_feeding_does_not_stop_the_rest(tmp_path):
    async with opened(meter_folders(tmp_path, timeout=3)) as agents:
        await step_all(agents, 1, 1, 1, 1)
        for _ in range(3):
            records = await step_all(agents[1:], 1, 2, 4)
            assert others(records) == [6, 5, 3]
        while agents[0].next_step < 4:
            await asyncio.sleep(0.01)
        late = await agents[0].step({"load": 8})
        assert (late.step, late.status) == (1, "skipped")
        # The samples for steps 2 and 3 are lost, and the next one is on time.
        await asyncio.sleep(0.2)
        records = await step_all(agents, 0.5, 1, 2, 4)
        assert [record.step for record in records] == [4] * 4
        assert others(records) == [7, 6.5, 5.5, 3.5]


async def test_readings_can_name_their_step(tmp_path):
    async with opened(meter_folders(tmp_path)) as agents:
        ahead = asyncio.ensure_future(agents[0].step({"load": 0.5}, step=1))
        assert others(await step_all(agents[1:], 1, 2, 4)) == [6, 5, 3]
        assert others(await step_all(agents[1:], 1, 2, 4)) == [6.5, 5.5, 3.5]
        assert (await ahead).step == 1
        past = await agents[0].step({"load": 8}, step=0)
        assert (past.step, past.status, past.state) == (0, "skipped", {"seen": 7})
        assert others(await step_all(agents, 1, 1, 1, 1)) == [3] * 4


async def test_a_cancelled_call_has_still_taken_its_step(tmp_path):
    async with opened(meter_folders(tmp_path)) as agents:
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(agents[0].step({"load": 0.5}), 0.01)
        again = asyncio.ensure_future(agents[0].step({"load": 8}))
        assert others(await step_all(agents[1:], 1, 2, 4)) == [6.5, 5.5, 3.5]
        assert others(await step_all(agents[1:], 1, 2, 4)) == [14, 13, 11]
        assert (await again).step == 1


async def test_a_disk_that_hangs_does_not_stop_the_rest(tmp_path, monkeypatch):
    append, answers = Journal.append, threading.Event()

    def hanging(self, record):
        if record.agent == "a":
            answers.wait()
        return append(self, record)

    async with opened(meter_folders(tmp_path, timeout=3)) as agents:
        monkeypatch.setattr(Journal, "append", hanging)
        try:
            stuck = asyncio.ensure_future(agents[0].step({"load": 1}))
            records = [await step_all(agents[1:], 1, 2, 4) for _ in range(2)]
        finally:
            answers.set()
        assert others(records[1]) == [6, 5, 3]
        assert (await stuck).step == 0


async def test_a_program_that_blocks_its_own_loop_is_not_taken_for_dead(tmp_path):
    async with opened(meter_folders(tmp_path, timeout=3)) as agents:
        await step_all(agents, 1, 1, 1, 1)
        time.sleep(4)
        assert others(await step_all(agents, 1, 1, 1, 1)) == [3] * 4


async def test_a_failed_update_reaches_the_program(tmp_path):
    folders = meter_folders(tmp_path)
    settings = folders["a"] / "agent.toml"
    settings.write_text(settings.read_text().replace("seen + others", "1/(others - 3)"))
    with pytest.raises(agentd.RunError, match=r"update\.seen is not a number"):
        async with opened(folders) as agents:
            await step_all(agents, 1, 1, 1, 1)


async def test_misuse_gets_a_remedy(tmp_path):
    folder = meter_folders(tmp_path)["a"]
    agent = agentd.Agent(folder)
    with pytest.raises(agentd.ConfigError, match="async with"):
        await agent.step()
    async with agent:
        with pytest.raises(agentd.ConfigError, match="in use by another"):
            async with agentd.Agent(folder):
                pass
    with pytest.raises(agentd.ConfigError, match="opens once"):
        await agent.__aenter__()
