"""What a run's real hosts sent and received, and the sentences, tables and chart in which that is shown."""

from typing import Any

import numpy as np

from netloop.agents.scoring.evaluator import MAX_HEADLINE_ROWS, Table
from netloop.agents.scoring.figures import MAX_LINES, Figure, TimeChart
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.agents.scoring.numbers import bit_rate, byte_size, duration, seconds, share
from netloop.emulator import accounting
from netloop.emulator.records import Floats, Series
from netloop.topologies.addresses import host_address
from netloop.topologies.errors import counted, quoted

CHART_TITLE = "Real hosts' traffic"

_SHORT_PAUSE_S = 1.5  # ping pauses for 1 s


def details(run: MeasuredRun) -> dict[str, Any]:
    """Returns `details.hosts`, in a dictionary that is empty if the scenario has no hosts."""
    return {"hosts": _entries(run)} if run.scenario.hosts else {}


def left_links_idle(run: MeasuredRun) -> bool:
    """Returns whether the scenario has real hosts, and neither they nor anything else sent to any link."""
    return bool(run.scenario.hosts) and not run.offered_pps.any()


def caveats(run: MeasuredRun) -> list[str]:
    """Returns a sentence for each host whose packets were dropped before they reached a link, unless unroutable."""
    sentences = []
    for entry in _entries(run):
        host = f"The host {quoted(entry['name'])}"
        if entry["malformed"]:
            sentences.append(
                f"{host} sent {counted(entry['malformed'], 'packet')} that the network dropped as malformed. It "
                "carries only valid IPv4, up to traffic.packet_size."
            )
        if entry["over_cap"]:
            sentences.append(
                f"{host} lost {entry['over_cap']:,} of its {entry['sent']:,} packets at a demand's cap. The "
                "scorecard's loss and delay are those of the links, and leave out the drops and the wait at a cap."
            )
    return sentences


def verdict(run: MeasuredRun) -> str:
    """Says how much the busiest demand of real hosts carried, and how fast. It is empty if there are no hosts."""
    if not run.scenario.hosts:
        return ""
    if not (run.deliveries and run.hosts_sent.any()):
        return "The real hosts sent nothing through the links."
    demand = _active_demands(run)[0]
    packets, bits = run.deliveries.delivered[:, demand], run.scenario.network.packet_bits
    name = run.subjects.demands[demand]
    if not packets.any():
        return f"Among the real hosts, {name} sent most, and none of that was delivered."
    size, span_s = byte_size(packets.sum() * bits / 8), _active_s(run, demand)
    return (
        f"Among the real hosts, {name} sent most. It delivered {size}, at {bit_rate(packets.sum() * bits / span_s)} "
        f"over the {seconds(span_s)} in which it was sending."
    )


def tables(run: MeasuredRun) -> list[Table]:
    """Returns a table of the hosts, and one of their demands that sent something. Both include the warm-up."""
    hosts: list[tuple[str, ...]] = [
        (entry["name"], entry["node"], entry["address"], *(f"{entry[key]:,}" for key in accounting.HOST_COUNTS))
        for entry in _entries(run)
    ]
    if not hosts:
        return []
    header = ("host", "node", "address", "sent", "received", "malformed", "unroutable", "over cap")
    return [
        Table("Real hosts' packets, in the whole run", header, hosts, headline=len(hosts) <= MAX_HEADLINE_ROWS),
        _traffic_table(run),
    ]


def figures(run: MeasuredRun) -> list[Figure]:
    """Returns a chart of the rates of the hosts' demands, in a list that is empty if they were all idle."""
    if not (run.deliveries and (active := _active_demands(run))):
        return []
    rates_pps = run.deliveries.delivered / run.samples.spans_s[:, None]
    lines: dict[str, Series] = {
        run.subjects.demands[demand]: run.chart_line(
            rates_pps[:, demand] * run.scenario.network.packet_bits, rates_pps[:, demand]
        )
        for demand in sorted(active[:MAX_LINES])
    }
    note = f"These are the {MAX_LINES} largest of {len(active):,} that sent." if len(active) > MAX_LINES else ""
    caption = "What reached one host from another, in whole IP packets. A TCP receiver's ACKs are the line back."
    return [TimeChart(title=CHART_TITLE, caption=caption, note=note, axis="delivered", unit="bps", lines=lines)]


def _entries(run: MeasuredRun) -> list[dict[str, Any]]:
    """Returns each host's place, and its counts of packets in the whole run."""
    hosts = run.scenario.hosts
    names = [host.name for host in hosts]
    totals = {key: run.samples.counts(metric, names).sum(axis=0) for key, metric in accounting.HOST_COUNTS.items()}
    return [
        {"name": host.name, "node": host.node, "address": str(host_address(number))}
        | {key: round(float(counts[number])) for key, counts in totals.items()}
        for number, host in enumerate(hosts)
    ]


def _traffic_table(run: MeasuredRun) -> Table:
    rows: list[tuple[str, ...]] = []
    if (deliveries := run.deliveries) and deliveries.delays:
        bits = run.scenario.network.packet_bits
        for demand in _active_demands(run):
            sent, delivered, lost, delay_sum_s = (
                float(table[:, demand].sum())
                for table in (deliveries.sent, deliveries.delivered, deliveries.lost, deliveries.delays.delay_sums_s)
            )
            span_s = _active_s(run, demand)
            rows.append(
                (
                    run.subjects.demands[demand],
                    seconds(span_s),
                    byte_size(sent * bits / 8),
                    byte_size(delivered * bits / 8),
                    bit_rate(delivered * bits / span_s),
                    share(lost / sent if sent else None),
                    duration(delay_sum_s / delivered if delivered else None),
                )
            )
    header = ("demand", "sending for", "sent", "delivered", "rate", "lost", "delay")
    return Table("Real hosts' traffic, in the whole run", header, rows, headline=len(rows) <= MAX_HEADLINE_ROWS)


def _active_demands(run: MeasuredRun) -> list[int]:
    """Returns the numbers of the hosts' demands that sent something, the largest first."""
    totals: Floats = run.samples.spans_s @ run.host_pps
    return [demand for demand in np.argsort(-totals, kind="stable").tolist() if totals[demand]]


def _active_s(run: MeasuredRun, demand: int) -> float:
    """Returns the length of the samples in which a demand sent something, with the short pauses between them."""
    has_sent = run.host_pps[:, demand] > 0
    ends_s, spans_s = run.samples.times_s[has_sent], run.samples.spans_s[has_sent]
    pauses_s = np.diff(ends_s) - spans_s[1:]
    return float(spans_s.sum() + pauses_s[pauses_s < _SHORT_PAUSE_S].sum())
