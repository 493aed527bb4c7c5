"""Formats numbers for tables, verdicts and the terminal."""

_MISSING = "–"


def readable(value: float | None) -> str:
    """Formats a number with four significant digits, or from 1,000 on as a whole number. None becomes a dash."""
    if value is None:
        return _MISSING
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:.4g}"


def percent(value: float | None) -> str:
    """Formats a fraction as a percentage, with two decimals if it is under 100%. None becomes a dash."""
    if value is None:
        return _MISSING
    if abs(value) >= 1:
        return f"{value:,.0%}"
    return f"{round(value, 4) + 0.0:.2%}"  # adding 0.0 turns -0.0 into 0.0


def seconds(value: float | None) -> str:
    """Formats a time with its unit. None stands for something that did not happen, and becomes "never"."""
    return "never" if value is None else f"{readable(value)} s"


def bit_rate(rate_bps: float) -> str:
    """Formats a rate in the largest unit that it reaches, as in "11.5 Mbit/s"."""
    for unit_bps, unit in ((1e9, "Gbit/s"), (1e6, "Mbit/s"), (1e3, "kbit/s")):
        if rate_bps >= unit_bps:
            return f"{readable(round(rate_bps / unit_bps, 3))} {unit}"
    return f"{readable(round(rate_bps, 3))} bit/s"
