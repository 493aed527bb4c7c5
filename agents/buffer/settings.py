"""The options of `buffer-ipa`, grouped by the agent that uses them. `BufferIpa` describes each one."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Ramp:
    """How a source speeds up after each restart: by `increase_pps` at once, and again after every `every_s`."""

    increase_pps: float
    every_s: float


@dataclass(frozen=True, kw_only=True)
class SwitchSettings:
    """How the switch signals an overflow, and how it resizes its buffer."""

    period_s: float  # between samples of the queue, and between repeats of an unanswered signal
    delay_per_packet_s: float
    throughput_weight: float  # h in equation 7: the cost is the mean queue − h × the throughput
    gain: float
    update_every_s: float
    max_buffer: int
