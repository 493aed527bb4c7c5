"""Agents are plain asyncio, in emulated time."""

import asyncio

import pytest

from netloop.topologies.errors import RunError


def test_a_sleep_takes_exactly_its_emulated_time(emulate):
    woke = []

    async def agent(node):
        for span_s in (0, 0.25, 86_400):
            await asyncio.sleep(span_s)
            woke.append(node.now)

    emulate({"duration": "2d", "protocol.period": "1d"}, a=agent)
    assert woke == [0, 0.25, 86_400.25]


def test_a_timeout_fires_at_its_time_and_only_if_the_work_is_unfinished(emulate):
    seen = []

    async def agent(node):
        seen.append((await asyncio.wait_for(asyncio.sleep(1, "done"), 2), node.now))
        try:
            async with asyncio.timeout(3):
                await node.inbox.get()
        except TimeoutError:
            seen.append(("timed out", node.now))

    emulate(a=agent)
    assert seen == [("done", 1), ("timed out", 4)]


def test_a_full_queue_holds_its_producer_back(emulate):
    put_at = []

    async def agent(node):
        queue = asyncio.Queue(1)

        async def consume():
            for _ in range(3):
                await asyncio.sleep(2)
                await queue.get()

        async with asyncio.TaskGroup() as group:
            group.create_task(consume())
            for item in range(3):
                await queue.put(item)
                put_at.append(node.now)

    emulate(a=agent)
    assert put_at == [0, 2, 4]


def test_timers_due_together_fire_in_the_order_set_even_among_many_cancelled(emulate):
    fired = []

    async def agent(node):
        for number in range(6000):
            timer = asyncio.get_running_loop().call_later(1, fired.append, number)
            if number % 3:
                timer.cancel()

    emulate(a=agent)
    assert fired == list(range(0, 6000, 3))


def test_a_failure_in_a_task_group_ends_the_run_and_names_node_time_and_line(emulate):
    async def fail():
        await asyncio.sleep(2.5)
        raise KeyError("lost")

    async def agent(node):
        async with asyncio.TaskGroup() as group:
            group.create_task(asyncio.sleep(50))
            group.create_task(fail())

    with pytest.raises(RunError, match=r'node "b" failed at 2\.500 s, in .*test_loop\.py, line \d+: KeyError'):
        emulate(b=agent)


def test_agents_clean_up_when_the_run_ends(emulate):
    ended = []

    async def agent(node):
        try:
            await asyncio.sleep(1000)
        finally:
            ended.append(node.now)

    emulate(a=agent)
    assert ended == [60]


def test_each_clock_drifts_at_its_own_rate_within_the_bound(emulate):
    readings = []

    async def agent(node):
        await asyncio.create_task(asyncio.sleep(40))
        readings.append(node.now)
        node.record("woke", 0)

    world = emulate({"asynchrony.drift": 0.1}, a=agent, b=agent, c=agent, d=agent)
    true_s = {chunk.rows[0, 0] for chunk in world.recorder.take() if chunk.metric == "woke"}
    assert readings == pytest.approx([40] * 4)
    assert len(true_s) == 4
    assert 40 / 1.1 <= min(true_s) < max(true_s) <= 40 / 0.9


def test_agents_start_at_different_times_within_the_offset(emulate):
    started = set()

    async def agent(node):
        started.add(node.now)

    emulate({"asynchrony.offset": "50ms"}, a=agent, b=agent, c=agent, d=agent)
    assert len(started) == 4
    assert max(started) <= 0.05


def test_an_agents_random_stream_depends_on_the_seed_and_not_on_other_agents(emulate):
    def draw(seed, nodes):
        drawn = {}

        async def agent(node):
            drawn[node.name] = node.random.random()

        emulate({"seed": seed, "duration": 1}, **dict.fromkeys(nodes, agent))
        return drawn

    assert draw(1, "d")["d"] == draw(1, "ad")["d"] != draw(1, "ad")["a"]
    assert draw(1, "d") != draw(2, "d")
