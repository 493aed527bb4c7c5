"""The figures that the routing paper's text describes."""

import math
from statistics import median

from netloop.reproduce.findings import Findings, claim, number
from netloop.reproduce.lab import Lab, Settings, Trial

_OFFSETS = {"50ms": "Figures 2 and 3", "200ms": "Figure 4", "500ms": "Figure 5"}
_STEPS = (0.15, 0.225)
_PREFACE = (
    "Both networks, the cross traffic of the first, and the unit of the gains are reconstructed. The paper does not "
    "define convergence. Here it is coming within 5% of the optimum for good, which the noise in a summed cost often "
    "prevents."
)


def _of(trials: list[Trial], stretch: int, metric: str) -> list[float | None]:
    return [trial.details["stretches"][stretch][metric] for trial in trials]


def _typical(trials: list[Trial], stretch: int, metric: str) -> float:
    return median(math.inf if value is None else value for value in _of(trials, stretch, metric))


def reproduce(lab: Lab) -> Findings:
    # All that the text says of the first network is of its first stretch.
    cases: list[tuple[str, Settings]] = [
        ("mate-paper", {"asynchrony.offset": offset, "duration": 1000}) for offset in _OFFSETS
    ]
    constant: list[Settings] = [
        {"protocol.steps": "constant", "protocol.constant_a": step, "duration": 600 if lab.quick else 1600}
        for step in _STEPS
    ]
    cases.append(("mci-paper", {"duration": 2400} if lab.quick else {}))
    cases += [("mci-paper", settings) for settings in constant]
    *by_offset, mci, slow, fast = lab.trials(cases, 2 if lab.quick else 5)
    found = Findings("SPSA routing", _PREFACE)
    for (offset, figure), trials in zip(_OFFSETS.items(), by_offset, strict=True):
        found.figures.extend(trials[0].figure("Link loads", f"{figure}: link loads, with an offset of {offset}"))
    found.figures.extend(by_offset[0][0].figure("Drops", "Figure 3: drops"))
    for metric, published, what in (("drops_end_s", 50, "drops end"), ("settle_s", 200, "convergence")):
        values = _of(by_offset[0], 0, metric)
        found.rows.append(
            number(f"Figures 2 and 3, {what} (s)", published, values, less_is_better=True, reconstructed=True)
        )
    first, second, third = (_typical(trials, 0, "drops_end_s") for trials in by_offset)
    claims = [
        (
            "Figure 4, offset 200 ms",
            "almost as with 50 ms",
            _of(by_offset[1], 0, "drops_end_s"),
            0.5 <= second / first <= 2,
            "Drops end within a factor of 2 of the time with 50 ms.",
        ),
        (
            "Figure 5, offset 500 ms",
            "slightly slower",
            _of(by_offset[2], 0, "drops_end_s"),
            first <= third <= 4 * first,
            "Drops end later than with 50 ms, by a factor of 4 at most.",
        ),
        (
            "Figure 7, the busiest link",
            "load leaves 3→12",
            _of(mci, 1, "max_utilisation"),
            _typical(mci, 1, "max_utilisation") < 0.98,
            "No link ends above 98%.",
        ),
    ]
    for stretch, when in enumerate(("at the start", "after the cross traffic")):
        holds = _typical(mci, stretch, "drops_end_s") <= 200
        claims.append(
            (
                f"Figure 8, drops {when} (s)",
                "end fast",
                _of(mci, stretch, "drops_end_s"),
                holds,
                "The median is 200 s at most.",
            )
        )
    for step, trials in zip(_STEPS, (slow, fast), strict=True):
        holds = _typical(trials, 0, "drops_end_s") <= _typical(mci, 0, "drops_end_s")
        test = "Drops end no later than with decreasing steps."
        claims.append(
            (
                f"Figure 9, constant step {step} (s)",
                "slightly faster at first",
                _of(trials, 0, "drops_end_s"),
                holds,
                test,
            )
        )
        found.figures.extend(trials[0].figure("Cost", f"Figure 9: cost with a constant step of {step}"))
    found.rows.extend(claim(*parts, reconstructed=True) for parts in claims)
    found.figures[4:4] = [
        *mci[0].figure("Link loads", "Figure 7: link loads"),
        *mci[0].figure("Drops", "Figure 8: drops"),
    ]
    return found
