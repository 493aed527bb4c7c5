"""The sentences and tables in which a run's TCP connections and finite transfers are shown."""

from collections.abc import Mapping, Sequence
from typing import Any

from netloop.agents.scoring.evaluator import MAX_HEADLINE_ROWS, Table
from netloop.agents.scoring.numbers import bit_rate, byte_size, duration, interval, seconds, three_digits
from netloop.agents.scoring.scorecard import Scorecard

_NOTABLE_UNFINISHED_SHARE = 0.01  # with more, the 99th percentile may lie among the unfinished transfers


def caveats(scorecard: Scorecard) -> list[str]:
    """Returns what makes the figures of finite transfers mislead."""
    run, scored = scorecard.run, scorecard.transfers
    if not run.kinds.is_finite.any():
        return []
    if not scored:
        return ["No transfer began after the warm-up, so there are no completion times."]
    found = []
    if scored.unfinished_count == len(scored):
        found.append("No transfer finished, so there are no completion times. Lengthen the run.")
    elif scored.unfinished_count > _NOTABLE_UNFINISHED_SHARE * len(scored):
        found.append(
            f"{scored.unfinished_count:,} of {len(scored):,} transfers did not finish. Those tend to be the slowest, "
            "so the completion times and slowdowns may be too low. Lengthen the run."
        )
    is_early = scored.finished & (scored.start_s + scored.elapsed_s < run.scored.start_s)
    if is_early.any():
        found.append(
            f"{is_early.sum():,} of {len(scored):,} transfers finished within the warm-up of "
            f"{seconds(run.scored.start_s)}. Their completion times count, but their traffic is not in the goodput, "
            "the loss or the delay. Set warmup = 0 to include it."
        )
    return found


def verdict(scorecard: Scorecard) -> str:
    """Says what TCP carried and with what round trip, and how long the transfers took."""
    metrics, sentences = scorecard.metrics, []
    if metrics.get("tcp_rtt_mean_s") is not None:
        who = "TCP, cross traffic included," if scorecard.run.tcp_cross else "TCP"
        if not scorecard.run.scenario.tcp_demands:
            who = "TCP cross traffic"
        when = interval(scorecard.run.scored.start_s, scorecard.run.end_s)
        carried = f"{who} carried {bit_rate(metrics['tcp_goodput_bps'])} over {when}"
        carried += f", with a round trip of {duration(metrics['tcp_rtt_mean_s'])}"
        if timeouts := metrics["tcp_timeouts"]:
            carried += " and 1 timeout" if timeouts == 1 else f" and {timeouts:,} timeouts"
        sentences.append(f"{carried}.")
    if metrics.get("fct_p50_s") is not None:
        median, tail = duration(metrics["fct_p50_s"]), duration(metrics["fct_p99_s"])
        slowdown = three_digits(metrics["slowdown_p99"])
        if len(scorecard.transfers) == 1:
            sentences.append(f"The transfer took {median}, which is {slowdown} times its ideal time.")
        else:
            sentences.append(
                f"Of {len(scorecard.transfers):,} transfers, half finished within {median}, and 99% within {tail}. "
                f"The slowdown was {slowdown} at the 99th percentile."
            )
    return " ".join(sentences)


def tables(scorecard: Scorecard) -> list[Table]:
    """Returns a table of the TCP connections and one of the transfers, as far as the run had any."""
    details, scored = scorecard.tcp_details, scorecard.run.scored
    found = []
    if "tcp" in details and scored.length_s:
        found.append(_connections_table(f"TCP, over {interval(scored.start_s, scored.end_s)}", details["tcp"]))
    if scorecard.transfers:
        found.append(_transfers_table(details["transfers"]))
    return found


def size_class(entry: Mapping[str, Any]) -> str:
    """Names one of the classes of `Transfers.by_size`, as in "10 kB–100 kB"."""
    if entry["up_to_bytes"] is None:
        return f"over {byte_size(entry['above_bytes'])}"
    if not entry["above_bytes"]:
        return f"up to {byte_size(entry['up_to_bytes'])}"
    return f"{byte_size(entry['above_bytes'])}–{byte_size(entry['up_to_bytes'])}"


def _connections_table(title: str, entries: Sequence[Mapping[str, Any]]) -> Table:
    header = ("traffic", "transport", "connections", "goodput", "window", "round trip", "resent", "timeouts", "marks")
    rows: list[tuple[str, ...]] = [
        (
            entry["name"],
            entry["transport"].rpartition(":")[2],  # a user's class, without its file
            three_digits(entry["connections_mean"]),
            bit_rate(entry["goodput_bps"]),
            three_digits(entry["cwnd_mean"]),
            duration(entry["rtt_mean_s"]),
            *("–" if entry[key] is None else f"{entry[key]:,}" for key in ("retransmits", "timeouts", "marks")),
        )
        for entry in entries
    ]
    return Table(title, header, rows, headline=len(rows) <= MAX_HEADLINE_ROWS)


def _transfers_table(transfers: Mapping[str, Any]) -> Table:
    groups = {size_class(entry): entry for entry in transfers["by_size"]}
    if len(groups) > 1:
        groups["all"] = transfers
    header = ("size", "transfers", "unfinished", "time p50", "time p99", "slowdown p50", "slowdown p99")
    rows: list[tuple[str, ...]] = [
        (
            name,
            *(f"{entry[key]:,}" for key in ("count", "unfinished")),
            *(duration(entry[key]) for key in ("fct_p50_s", "fct_p99_s")),
            *(three_digits(entry[key]) for key in ("slowdown_p50", "slowdown_p99")),
        )
        for name, entry in groups.items()
    ]
    return Table("Completion times", header, rows, headline=True)
