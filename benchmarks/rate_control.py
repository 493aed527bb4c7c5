"""Prints the figures of docs/protocols/rate-control.md and docs/guides/protocols-together.md as Markdown tables.

    uv run benchmarks/rate_control.py [boundary] [kelly] [vegas] [periods] [coexistence]

`boundary` also draws docs/figures/rcp-boundary.png. All runs are in virtual time, and together take about 10 minutes.
"""

import argparse
import statistics
import tomllib
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

import netloop
from netloop.deploy.experiments.margin import Condition, Margin
from netloop.deploy.simulation import simulate
from netloop.topologies.bundled import bundled_files

_SEEDS = (1, 2, 3)
_EVEN = {"traffic.arrivals": "paced", "traffic.service": "fixed"}


def evaluate(scenario, settings):
    return simulate(netloop.load(scenario, settings))[0].evaluation


def table(*header):
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def margin(key, bounds, settings):
    search = Margin(
        source="rcp-dumbbell",
        settings=settings,
        key=key,
        bounds=bounds,
        until=Condition.parse("oscillation>0.05"),
        seeds=1,
    )
    return search.execute()["value"]


def theoretical_beta(alpha):
    frequency = brentq(lambda frequency: frequency * np.sin(frequency) - alpha, 0, np.pi / 2)
    return frequency**2 * np.cos(frequency)


def boundary():
    table("held at", "theory", "`margin`", "`margin` with `target = 0`")
    found = {}
    for target in (400, 0):
        points = [
            (alpha, margin("protocol.beta", [0.05, 3], {"protocol.alpha": alpha, "protocol.target": target}))
            for alpha in (0.2, 0.4, 0.8, 1.2)
        ]
        found[target] = [*points, (margin("protocol.alpha", [], {"protocol.beta": 0, "protocol.target": target}), 0)]
    for (alpha, beta), (_, untargeted) in zip(found[400][:-1], found[0], strict=False):
        row(
            f"α = {alpha}",
            f"β = {theoretical_beta(alpha):.3f}",
            f"{beta:.3f}",
            f"{untargeted:.2f}" if untargeted else "over 3",
        )
    row("β = 0", f"α = {np.pi / 2:.3f}", f"{found[400][-1][0]:.3f}", f"{found[0][-1][0]:.2f}")

    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes = figure.subplots()
    frequencies = np.linspace(0, np.pi / 2, 200)
    curve = frequencies * np.sin(frequencies), frequencies**2 * np.cos(frequencies)
    axes.fill(*curve, color="#0072B2", alpha=0.12)
    axes.plot(*curve, color="#0072B2", label="α = ω sin ω, β = ω² cos ω")
    axes.plot(*zip(*found[400], strict=True), "o", color="#D55E00", clip_on=False, label="netloop margin")
    axes.text(0.85, 0.22, "stable", ha="center")
    axes.set(xlabel="α, the gain on spare capacity", ylabel="β, the gain on the queue", xlim=(0, 1.7), ylim=(0, 0.75))
    axes.legend(loc="upper left", frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs/figures/rcp-boundary.png", dpi=130)


def parking_lot(links, capacity):
    delays_ms = (2, 20, 5, 40, 10)
    hops = [{"from": f"n{hop}", "to": f"n{hop + 1}"} for hop in range(links)]
    demands = [{"from": "n0", "to": f"n{links}"}, *hops]
    return {
        "duration": "60s",
        "topology": {
            "capacity": capacity,
            "links": [hop | {"delay": f"{delay_ms}ms"} for hop, delay_ms in zip(hops, delays_ms, strict=False)],
        },
        "demands": [demand | {"rate": capacity} for demand in demands],
    }


def mci_with_three_paths(rate):
    scenario = tomllib.loads(bundled_files()["mci"].read_text(encoding="utf-8"))
    demands = [{"from": demand["from"], "to": demand["to"], "rate": rate} for demand in scenario["demands"]]
    return scenario | {"duration": "60s", "demands": demands, "events": [], "protocol": {}}


def kelly():
    cases = {
        "2 links of 20 Mbit/s": (parking_lot(2, "20Mbps"), "packet"),
        "5 links of 20 Mbit/s": (parking_lot(5, "20Mbps"), "packet"),
        "5 links of 10 Gbit/s": (parking_lot(5, "10Gbps"), "flow"),
        "`mci`, demands of 100 Mbit/s": (mci_with_three_paths("100Mbps"), "flow"),
        "the same": (mci_with_three_paths("100Mbps"), "packet"),
        "`mci`, demands of 23 Mbit/s": (mci_with_three_paths("23Mbps"), "flow"),
    }
    table("network", "links", "sent", "delivered", "`loss_ratio`", "`converge_s`")
    for name, (scenario, model) in cases.items():
        runs = [evaluate(scenario, {"protocol.name": "kelly", "traffic.model": model, "seed": seed}) for seed in _SEEDS]
        flows = [flow for run in runs for flow in run.details["flows"]]
        errors = [
            max(abs(flow[key] / flow["proportional_rate_bps"] - 1) for flow in flows)
            for key in ("rate_bps", "delivered_bps")
        ]
        loss, converge_s = (max(run.metrics[key] for run in runs) for key in ("loss_ratio", "converge_s"))
        row(name, model, *(f"{error:.1%}" for error in errors), f"{loss:.2%}", f"{converge_s:.1f}")


def dumbbell(connections, capacity):
    access = [{"from": f"s{number}", "to": "left"} for number in range(connections)]
    links = [{"from": "left", "to": "right", "capacity": capacity}, *access]
    return {
        "duration": "30s",
        "warmup": "10s",
        "topology": {"capacity": "10Gbps", "delay": "10ms", "buffer": 333, "links": links},
        "traffic": {"packet_size": "1500B"},
        "demands": [{"name": link["from"], "from": link["from"], "to": "right", "rate": "1Gbps"} for link in access],
    }


def vegas():
    table(
        "traffic", "bottleneck", "flows", "utilisation", "queue a flow", "`rtt_s` less 40 ms", "time to send the queue"
    )
    for traffic, settings in (("paced", _EVEN), ("random", {})):
        for capacity_mbps, connections in ((10, 1), (10, 8), (100, 4)):
            scenario = dumbbell(connections, f"{capacity_mbps}Mbps")
            run = evaluate(scenario, {"protocol.name": "vegas", **settings})
            rtt_s = statistics.fmean(one["mean"] for one in run.details["series"] if one["metric"] == "rtt_s")
            queue = run.metrics["queue_mean"]
            row(
                *(traffic, f"{capacity_mbps} Mbit/s", connections),
                f"{run.metrics['goodput_bps'] / capacity_mbps / 1e6:.0%}",
                f"{queue / connections:.1f}",
                f"{(rtt_s - 0.04) * 1000:.1f} ms",
                f"{queue * 12 / capacity_mbps:.1f} ms",
            )


def periods():
    cases = {"none: ERICA on the first paths": {"protocol.name": "erica"}}
    cases |= {period: {"protocols.0.period": period} for period in ("4s", "1s", "500ms", "250ms", "100ms", "25ms")}
    cases["25ms, and ERICA's too"] = {"protocols.0.period": "25ms", "protocols.1.period": "25ms"}
    cases['1s, with `cost = "paper"`'] = {"protocols.0.cost": "paper"}
    table("routing's period", "goodput (Mbit/s)", "`loss_ratio`", "`churn`", "`converge_s`")
    for name, settings in cases.items():
        runs = [evaluate("mci-joint", settings | {"seed": seed}).metrics for seed in _SEEDS]
        mean = {key: statistics.fmean(run[key] for run in runs) for key in ("goodput_bps", "loss_ratio", "churn")}
        times_s = [run["converge_s"] for run in runs]
        converged = "never" if None in times_s else f"{statistics.fmean(times_s):.1f}"
        row(name, f"{mean['goodput_bps'] / 1e6:.1f}", f"{mean['loss_ratio']:.3%}", f"{mean['churn']:.1%}", converged)


def coexistence():
    table("first", "second", "their shares of the goodput", "utilisation")
    pairs = [("erica", "erica", {}), ("erica", "rcp", {}), ("vegas", "rcp", {}), ("kelly", "rcp", {})]
    for first, second, options in (*pairs, ("kelly", "rcp", {"utilisation": 0.9})):
        protocols = [{"name": first, "demands": ["s0", "s1"]} | options, {"name": second, "demands": ["s2", "s3"]}]
        run = evaluate(dumbbell(4, "100Mbps"), {"protocols": protocols})
        shares = ", ".join(f"{entry['goodput_share']:.0%}" for entry in run.details["protocols"])
        stated = "".join(f" with `{key} = {value}`" for key, value in options.items())
        row(f"`{first}`{stated}", f"`{second}`", shares, f"{run.metrics['goodput_bps'] / 100e6:.0%}")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (boundary, kelly, vegas, periods, coexistence)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(studies))
    names = parser.parse_args().studies
    if not set(names) <= set(studies):
        parser.error(f"the studies are {', '.join(studies)}")
    warnings.simplefilter("ignore")  # of short buffers, and of demands that are far more than the links can carry
    for name in names or studies:
        studies[name]()
