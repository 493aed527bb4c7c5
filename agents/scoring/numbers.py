"""Numbers as people read them."""


def readable(value: float | None) -> str:
    """Four significant digits, and no exponent for large values."""
    if value is None:
        return "–"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def percent(value: float | None) -> str:
    if value is None:
        return "–"
    return f"{value:,.0%}" if abs(value) >= 1 else f"{round(value, 4) + 0.0:.2%}"


def seconds(value: float | None) -> str:
    return "never" if value is None else f"{readable(value)} s"


def bit_rate(rate_bps: float) -> str:
    size, prefix = next(((s, p) for s, p in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if rate_bps >= s), (1, ""))
    return f"{readable(round(rate_bps / size, 3))} {prefix}bit/s"
