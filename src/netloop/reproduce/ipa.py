"""The buffer sizing paper's estimator and its Figure 3."""

from netloop.agents.buffer.scoring.fluid import FluidModel
from netloop.reproduce.findings import Findings, claim
from netloop.reproduce.lab import Lab, Settings, values

_STARTS = (5, 190)
_FLUIDS = {"case C1": (False, 0.0), "case C2": (True, 0.0), "case C2, delay growing with the buffer": (True, 0.05)}
_PREFACE = (
    "The paper does not give its starting buffer. Its estimator takes the inflow to be a function of time alone, but "
    "this source's ramp moves with each restart. So the estimate of the throughput's slope is about twice the true "
    "one, and the buffer settles near 100 packets, where the curve is still flat, and not at its lowest point."
)


def reproduce(lab: Lab) -> Findings:
    found, seeds = Findings("Buffer sizing by IPA", _PREFACE), 2 if lab.quick else 5
    for case, (feedback, slope) in _FLUIDS.items():
        pairs = [FluidModel(feedback, 0.1, slope, 2000).derivatives(1.5, seed) for seed in range(seeds)]
        for measure in pairs[0]:
            ratios = [pair[measure][0] / pair[measure][1] for pair in pairs]
            holds, test = (
                all(abs(ratio - 1) < 0.02 for ratio in ratios),
                "Estimate over finite difference is within 2% of 1.",
            )
            found.rows.append(
                claim(f"Equations 19–30, {measure}, {case}", "the sample derivative", ratios, holds, test, exact=1.0)
            )
    paper = {"protocol.gain": 1, "protocol.update_every": 1000}
    lengths = {"after one iteration": 1001, "after ten": 10_001}
    cases: list[tuple[str, Settings]] = [
        ("buffer-ipa", paper | {"topology.buffer": b, "duration": d}) for b in _STARTS for d in lengths.values()
    ]
    for (_, settings), when, trials in zip(cases, [*lengths] * 2, lab.trials(cases, seeds), strict=True):
        item, gaps = f"Figure 3, from {settings['topology.buffer']}, cost {when}", values(trials, "gap")
        words = "close to the optimum"
        holds, best = sum(gaps) / len(gaps) <= 0.02, trials[0].metrics["cost_optimum"]
        found.rows.append(
            claim(item, words, values(trials, "cost"), holds, "Within 2% of the best.", exact=best, reconstructed=True)
        )
        found.figures.extend(
            trials[0].figure("The iterates on the cost curve", item) if settings["duration"] == 10_001 else []
        )
    return found
