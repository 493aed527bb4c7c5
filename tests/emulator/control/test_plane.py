import math

import pytest
from scipy import stats

from netloop.emulator import accounting
from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.series import records_from_chunks
from netloop.topologies.errors import RunError


class Ping(Message, frozen=True):
    number: int
    sent_s: float


@pytest.fixture
def ping(emulate):
    """Sends from a at these times. Returns each message's delay by number, in order of arrival, and the counts."""

    def run(times_s, settings=None, to="d"):
        delays_s = {}

        async def sender(node):
            for number, time_s in enumerate(times_s):
                await node.sleep_until(time_s)
                node.send(Ping(number, node.now), Address(to, "test"))

        async def receiver(node):
            async for delivery in node.inbox:
                assert delivery.sender == Address("a", "test")
                delays_s[delivery.message.number] = node.now - delivery.message.sent_s

        return delays_s, emulate(settings, a=sender, **{to: receiver}).control.counts

    return run


def link_down(at_s, *ends):
    return {"at": at_s, "for": 10, "kind": "link", "link": list(ends), "up": False}


MANY_TIMES_S = [n / 100 for n in range(4000)]


def test_a_message_takes_its_routes_delay_plus_the_added_delay(ping):
    delays_s, _ = ping([1], {"topology.links.0.delay": "2ms", "asynchrony.delay": "100ms"})
    assert delays_s == pytest.approx({0: 0.002 + 0.005 + 0.1})


def test_messages_go_round_a_failed_link_until_it_is_back(ping):
    delays_s, _ = ping([5, 15, 25], {"events": [link_down(10, "a", "b")]}, to="b")
    assert delays_s == pytest.approx({0: 0.005, 1: 0.015, 2: 0.005})


def test_messages_to_a_node_that_is_cut_off_are_dropped_and_counted(ping):
    delays_s, counts = ping([5, 15, 25], {"events": [link_down(10, "b", "d"), link_down(10, "c", "d")]})
    assert list(delays_s) == [0, 2]
    assert (counts.sent, counts.delivered, counts.dropped) == (3, 2, 1)


def test_the_share_of_messages_lost_is_the_loss_setting(ping):
    delays_s, counts = ping(MANY_TIMES_S, {"asynchrony.loss": 0.2})
    assert counts.dropped == pytest.approx(800, abs=4 * math.sqrt(4000 * 0.2 * 0.8))  # four binomial deviations
    assert len(delays_s) == counts.delivered == 4000 - counts.dropped


def test_jitter_is_uniform_on_top_of_the_route_and_reorders_messages(ping):
    delays_s, _ = ping(MANY_TIMES_S, {"asynchrony.jitter": "300ms"})
    assert min(delays_s.values()) >= 0.01
    assert stats.kstest(list(delays_s.values()), stats.uniform(0.01, 0.3).cdf).pvalue > 1e-4
    assert list(delays_s) != sorted(delays_s)


def test_raising_the_loss_leaves_the_surviving_messages_as_they_were(ping):
    mild, _ = ping(MANY_TIMES_S[:200], {"asynchrony.jitter": "300ms", "asynchrony.loss": 0.1})
    harsh, _ = ping(MANY_TIMES_S[:200], {"asynchrony.jitter": "300ms", "asynchrony.loss": 0.5})
    assert set() < set(harsh.items()) < set(mild.items())


def test_an_asynchrony_event_holds_only_for_its_time(ping):
    delays_s, _ = ping([5, 15, 25], {"events": [{"at": 10, "for": 10, "kind": "asynchrony", "loss": 1}]})
    assert list(delays_s) == [0, 2]


def test_each_copy_of_a_message_takes_the_delay_of_its_own_route(emulate):
    arrivals_s = {}

    async def sender(node):
        node.send(Ping(0, 0.0), Address("b", "test"), Address("d", "test"))

    async def receiver(node):
        arrivals_s[node.name] = (await node.inbox.get()).arrived_s

    emulate(a=sender, b=receiver, d=receiver)
    assert arrivals_s == pytest.approx({"b": 0.005, "d": 0.010})


def test_a_message_to_a_neighbour_takes_no_way_round_a_failed_link(emulate):
    arrivals_s = []

    async def send(node):
        for time_s in (1, 3):
            await node.sleep_until(time_s)
            node.send_to_neighbours(Ping(0, node.now), Address("b", "test"))
            node.send(Ping(0, node.now), Address("b", "test"))

    async def listen(node):
        async for delivery in node.inbox:
            arrivals_s.append(delivery.arrived_s)

    failure = {"kind": "link", "link": ["a", "b"], "up": False, "at": 2}
    emulate({"duration": 5, "events": [failure]}, a=send, b=listen)
    assert arrivals_s == pytest.approx([1.005, 1.005, 3.015])


def test_a_node_two_hops_away_is_no_neighbour(emulate):
    async def send(node):
        node.send_to_neighbours(Ping(0, node.now), Address("d", "test"))

    async def idle(node):
        pass

    with pytest.raises(RunError, match='no link joins "a" and "d"'):
        emulate(a=send, d=idle)


@pytest.fixture
def message_samples(emulate):
    """Sends from b to the source a in the middle of each second. Returns each column of the samples, by time."""

    def run(events, **others):
        async def sender(node):
            for number in range(60):
                await node.sleep_until(number + 0.5)
                node.send(Ping(number, node.now), Address("a", "test"))

        async def receiver(node):
            assert node.flows
            async for _ in node.inbox:
                pass

        world = emulate(
            {"duration": 60, "topology.links.0.delay": "100ms", "events": events}, b=sender, a=receiver, **others
        )
        columns = records_from_chunks(world.recorder.take())[accounting.MESSAGES]
        return {name: dict(zip(series.times_s, series.values, strict=True)) for name, series in columns.items()}

    return run


def test_the_age_of_information_rises_before_the_first_delayed_message_arrives(message_samples):
    samples = message_samples([{"at": 22, "kind": "asynchrony", "delay": "5s"}])
    # The last quick message was sent at 21.5 s, and the first slow one arrives at 22.5 + 5.1 s.
    # While they come once a second, the mean age is their delay and half a second.
    ages_s = [samples["age_max_s"][time_s] for time_s in range(21, 30)]
    assert ages_s == pytest.approx([0.6, 0.6, 1, 2, 3, 4, 5, 5.6, 5.6])
    assert [samples["read"][time_s] for time_s in range(21, 30)] == [1, 1, 0, 0, 0, 0, 0, 1, 1]
    assert [samples["read_age_sum_s"][time_s] for time_s in (22, 28, 51)] == pytest.approx([0.1, 5.1, 5.1])


def test_each_sample_counts_its_own_lost_messages_and_a_crashed_agent_holds_no_information(message_samples):
    samples = message_samples([{"at": 10, "for": 3, "kind": "crash", "node": "a"}])
    assert set(samples["sent"].values()) == {1}
    assert [time_s for time_s, lost in samples["lost"].items() if lost] == [11, 12, 13]
    assert [time_s for time_s, agents in samples["informed_agents"].items() if not agents] == [11, 12, 13]


def test_an_agent_that_steers_no_traffic_has_no_part_in_the_age(message_samples):
    async def hears_once(node):
        node.send(Ping(0, node.now), node.address)
        await node.inbox.get()

    samples = message_samples([], c=hears_once)
    assert (samples["informed_agents"][50], samples["age_max_s"][50]) == pytest.approx((1, 0.6))


def test_news_from_its_own_side_does_not_hide_that_a_partition_cuts_an_agent_off(message_samples):
    async def near_sender(node):
        for number in range(60):
            await node.sleep_until(number + 0.75)
            node.send(Ping(number, node.now), Address("a", "test"))

    samples = message_samples([{"at": 10, "for": 5, "kind": "partition", "nodes": ["a", "c"]}], c=near_sender)
    assert [samples["age_max_s"][time_s] for time_s in (12, 15)] == [2, 5]  # the last from b was sent at 9.5 s
    assert max(samples["age_max_s"][time_s] for time_s in (9, 17)) < 0.5
