"""Figures 2 to 5 of the pricing paper."""

from statistics import median

from netloop.reproduce.findings import Findings, claim
from netloop.reproduce.lab import Lab, values

_FIGURES = [
    ("pricing-onoff", "batch"),
    ("pricing-onoff", "online"),
    ("pricing-two-class", "batch"),
    ("pricing-two-class", "online"),
]
_RULES = ("generic", "birth-death", "fixed")
_PREFACE = (
    "The paper gives neither its steps nor its starting prices. These runs start at a tenth of the top prices, with "
    "the empty state marked. Ours is the exact revenue of the last prices."
)


def reproduce(lab: Lab) -> Findings:
    cases = [
        (name, {"protocol.algorithm": algorithm, "protocol.adaptation": rule})
        for name, algorithm in _FIGURES
        for rule in _RULES
    ]
    found = Findings("Congestion pricing", _PREFACE)
    for number, trials in enumerate(lab.trials(cases, 1 if lab.quick else 5)):
        figure, rule = divmod(number, len(_RULES))
        item, fixed = f"Figure {figure + 2}, {', '.join(_FIGURES[figure])}, {_RULES[rule]}", _RULES[rule] == "fixed"
        words, reached = (
            "fails from a poor start" if fixed else "finds the best prices",
            median(values(trials, "gap")) <= 0.01,
        )
        test = f"The median is {'more than' if fixed else 'at most'} 1% under the best."
        best = trials[0].metrics["revenue_optimum"]
        found.rows.append(
            claim(item, words, values(trials, "revenue"), reached != fixed, test, exact=best, reconstructed=True)
        )
        found.figures.extend(trials[0].figure("Prices", item))
    return found
