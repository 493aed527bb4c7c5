"""The figures that the binary feedback paper's text describes. The exact column is its own analysis."""

import numpy as np

from netloop.agents.scoring.figures import CurveChart
from netloop.emulator.records import Series
from netloop.reproduce.findings import Findings, claim, number
from netloop.reproduce.lab import Lab, Settings, values

_INDICES = {"t1": (3, 28), "t2": (4, 29), "t3": (5, 1), "t4": (6, 1)}
_VARIATIONS = (1.0, 2.0, 3.0)
_SWEEPS: list[tuple[str, str, str, dict[float, Settings], bool]] = [  # the last says whether the maximum rises
    ("Figure 8", "binary", "departures a signal", {n: {"protocol.every": n} for n in (10, 20, 32, 48, 64)}, True),
    (
        "Figure 9",
        "binary",
        "delay (slots)",
        {d: {"topology.links.0.delay": f"{d / 2}ms"} for d in (80, 320, 640, 960)},
        True,
    ),
    ("Figure 10", "binary", "coefficient of variation", {v: {"protocol.gap_variation": v} for v in _VARIATIONS}, False),
    (
        "Figure 12",
        "binary-efci",
        "coefficient of variation",
        {v: {"protocol.gap_variation": v} for v in _VARIATIONS},
        False,
    ),
]


def reproduce(lab: Lab) -> Findings:
    length: Settings = {"duration": 150 if lab.quick else 400}
    cases = [
        ("binary", length),
        *((name, {**length, **own}) for _, name, _, points, _ in _SWEEPS for own in points.values()),
    ]
    base, *rest = lab.trials(cases, 1 if lab.quick else 3)
    found, analysis = (
        Findings("Binary feedback", "The exact column is the paper's approximate analysis."),
        base[0].details["analysis"],
    )
    for instant, (figure, published) in _INDICES.items():
        metric = f"index_{instant}"
        found.rows.append(
            number(f"Figure {figure}, index at {instant}", published, values(base, metric), exact=analysis[metric])
        )
    for figure, instant in ((4, "t2"), (6, "t4"), (7, "min"), (7, "max")):
        ours, exact = values(base, metric := f"queue_{instant}_mean"), analysis[metric]
        holds = abs(np.mean(ours) - exact) <= 0.05 * analysis["queue_max_mean"]
        test = "The means differ by 5% of the maximum at most."
        found.rows.append(
            claim(f"Figure {figure}, queue at {instant}", "analysis agrees", ours, bool(holds), test, exact=exact)
        )
    found.figures.extend(figure for figure in base[0].figures if " at " in figure.title)
    for title, _, axis, points, rises in _SWEEPS:
        own, rest, x = rest[: len(points)], rest[len(points) :], np.array(list(points), float)
        measured = {
            m: np.array([np.mean([v for v in values(t, m) if v is not None] or [np.nan]) for t in own])
            for m in analysis
        }
        analysed = {m: np.array([trials[0].details["analysis"][m] for trials in own], float) for m in analysis}
        highest = measured["queue_max_mean"]
        if rises:
            correlation = float(np.corrcoef(x, highest)[0, 1])
            found.rows.append(
                claim(
                    f"{title}, maximum against {axis}",
                    "rises linearly",
                    [correlation],
                    correlation > 0.99,
                    "The correlation is above 0.99.",
                )
            )
        else:
            spread = float(np.ptp(highest) / highest.mean())
            found.rows.append(
                claim(
                    f"{title}, maximum against {axis}",
                    "hardly changes",
                    [spread],
                    spread < 0.1,
                    "Its range is under 10% of its mean.",
                )
            )
        for kind, metrics in (("queue", ("queue_min_mean", "queue_max_mean")), ("index", ("index_t2", "index_t4"))):
            lines, dots = ({m: Series(x, source[m]) for m in metrics} for source in (analysed, measured))
            found.figures.append(
                CurveChart(
                    title=f"{title}: {kind}",
                    caption="Lines are the analysis, and points the emulation.",
                    x_axis=axis,
                    axis=kind,
                    lines=lines,
                    points=dots,
                )
            )
    return found
