"""The health light, which says whether the machine keeps accurate time. It shows the run's own verdict."""

from netloop.agents.scoring.numbers import duration
from netloop.analysis.summary import RunStatus
from netloop.emulator.clock.fidelity import LATE_PERIODS


def health(run_status: RunStatus, period_s: float) -> dict[str, str]:
    """Returns the light's `level`, which is "virtual", "good" or "bad", its `label`, and the `detail` behind it."""
    fidelity = run_status.fidelity
    machine = "machine" if run_status.real_hosts else "host"  # beside real hosts, "host" would seem to mean one of them
    if run_status.runtime == "virtual":
        detail = "Virtual time is exact, so the machine added no delay."
        return {"level": "virtual", "label": "virtual time", "detail": detail}
    if fidelity.faithful:
        late, limit = duration(fidelity.lateness_p99_s), duration(LATE_PERIODS * period_s)
        detail = f"99% of messages and timers were late by at most {late} of emulated time. The limit is {limit}."
        if fidelity.host_lateness_p99_s is not None:
            detail += f" 99% of real hosts' packets were late by at most {duration(fidelity.host_lateness_p99_s)}."
        return {"level": "good", "label": f"{machine} on time", "detail": detail}
    detail = f"The {machine} added asynchrony of its own: {'; '.join(fidelity.reasons)}."
    if fidelity.safe_speed:
        detail += f" Try --speed {fidelity.safe_speed:g}."
    return {"level": "bad", "label": f"{machine} not on time", "detail": detail}
