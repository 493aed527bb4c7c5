"""Reads a run folder as it grows, and answers the questions of the dashboard's page."""

from bisect import bisect_right
from typing import Any

from netloop.agents import registry
from netloop.agents.scoring.evaluator import Evaluator
from netloop.analysis.folder import RunFolder
from netloop.analysis.optima_file import read_optima
from netloop.analysis.store import check_records, read_chunks, read_run_status
from netloop.analysis.stored_protocol import agent_nodes
from netloop.analysis.stored_scenario import read_stored_scenario
from netloop.dashboard.flights import Flights
from netloop.dashboard.frames import Frames
from netloop.dashboard.health import health
from netloop.dashboard.host_traffic import HostTraffic
from netloop.dashboard.plots import Plots
from netloop.dashboard.scene import focus_of, longest_period_s, scene_of
from netloop.dashboard.sliders import Sliders
from netloop.dashboard.state_history import StateHistory
from netloop.emulator.control.message_stats import TRACE_PREFIX, TRACED_IN_VIRTUAL_TIME
from netloop.loader import load_scenario
from netloop.topologies import schema
from netloop.topologies.events import AnyEvent
from netloop.topologies.network_state import NetworkState

_MAX_FRAMES_PER_REPLY = 5000
_MAX_LISTED_EVENTS = 200
_FRAME_LAG_WALL_S = 1.0
_FRAMES_FOR_FIGURES = 50  # a figure that a frame lacks, such as the share lost of no messages, comes from one of these


class Feed:
    """One run so far. Call `refresh` to read new records. It is not safe for several threads at once.

    It loads a user's protocol only with `loads_code`, which is for the dashboard that a run starts for itself.
    """

    def __init__(self, folder: RunFolder, *, loads_code: bool = False) -> None:
        self._folder = folder
        self._loads_code = loads_code
        check_records(folder.records)
        evaluator = self._read_scenario()
        self._run_status = read_run_status(folder.records)
        self._focus = focus_of(evaluator)
        self._sliders = Sliders(self._scenario)
        self._frames = Frames(evaluator, self._states)
        self._hosts = HostTraffic(self._frames.paths, self._scenario.host_demands)
        self._flights = Flights(folder.records, self._scenario.network, agent_nodes(self._scenario))
        self._last_chunk_number = 0
        self._has_ended = False

    def scene(self) -> dict[str, Any]:
        """Returns what does not change during a run: its title, its timing, its network and its sliders."""
        return (
            scene_of(self._scenario, self._focus, self._run_status.speed)
            | self._sliders.for_page()
            | {"folder": str(self._folder.path)}
        )

    def refresh(self, *, run_ended: bool) -> None:
        """Reads the new records and events, and builds the frames that they complete.

        Once the run has ended, frames are built even if some links never recorded anything.
        """
        if self._folder.scenario.stat().st_mtime_ns != self._scenario_mtime_ns:  # a live event was added to it
            evaluator = self._read_scenario()
            self._frames.follow(evaluator, self._states)
        for number, chunk in read_chunks(self._folder.records, self._last_chunk_number):
            self._last_chunk_number = number
            if chunk.metric.startswith(TRACE_PREFIX):
                self._flights.add_chunk(number, chunk)
            else:
                self._frames.add_chunk(chunk)
        self._has_ended = run_ended
        self._frames.build(run_ended=run_ended)
        self._run_status = read_run_status(self._folder.records)

    def history(self, first_frame: int, link: int | None) -> dict[str, Any]:
        """Returns the figures of the frames from `first_frame` on, how far the run is, and its last events.

        With the index of a `link`, it adds that link's load in every frame from the start of the run. The frames and
        those loads are for programs that read `/api/state`. The page asks for none, by a `first_frame` beyond the end.
        """
        frames = self._frames
        rows = slice(first_frame, first_frame + _MAX_FRAMES_PER_REPLY)
        link_loads = None
        if link is not None and first_frame <= len(frames.built):
            link_loads = [round(float(frame.loads[link]), 3) for frame in frames.built[: rows.stop]]
        events = sorted(self._scenario.events, key=lambda event: event.at_s)[-_MAX_LISTED_EVENTS:]
        return {
            "times_s": frames.times_s[rows],
            "frames": [frame.charts for frame in frames.built[rows]],
            "frame_count": len(frames.built),
            "end_s": frames.end_s,
            "link_loads": link_loads,
            "events": [
                schema.write(event, AnyEvent, brief=True) | {"at_s": event.at_s, "for_s": event.for_s}
                for event in events
            ],
        }

    def plots(self, from_s: float, until_s: float, link: int | None) -> dict[str, Any]:
        """Returns the plots of an interval. With the index of a `link`, they show it and the demands across it."""
        events_s = [event.at_s for event in self._scenario.events]
        return {"plots": Plots(self._frames, self._hosts, self._focus, from_s, until_s, link).for_page(events_s)}

    def state_at(self, at_s: float, link: int | None = None) -> dict[str, Any]:
        """Returns what the map, the figures and the controls show at an emulated time. Infinity gives the newest.

        The measurements are those of the last frame up to `at_s`, and the messages those of the period before that
        frame. With the index of a `link`, it adds the demands that cross that link.
        """
        frame = self._frames.at(at_s)
        time_s = frame.time_s if frame else 0.0
        state = self._states.at(min(at_s, self._present_s()))
        crossing = None
        if frame and link is not None:
            crossing = self._frames.paths.crossing(link, frame.path_rates_bps.tolist())
        return {
            "time_s": time_s,
            "loads": frame.loads.astype(float).round(3).tolist() if frame else [],
            "down": [index for index, one_link in enumerate(state.links) if not one_link.up],
            "partitioned": self._links_across_partitions(state),
            "crossed": self._links_with_cross_traffic(state),
            "crashed": sorted(state.crashed),
            "asynchrony": {name: getattr(state.asynchrony, name) for name in ("delay_s", "jitter_s", "loss")},
            "options": self._sliders.option_values(state),
            "figures": self._figures(time_s),
            "crossing": crossing,
            "host_traffic": self._hosts.in_frame(frame) if frame else [],
            "failure": self._run_status.error,
            "health": health(self._run_status, self._scenario.protocol.period_s),
        } | self._messages(time_s)

    def _read_scenario(self) -> Evaluator:
        """Reads the scenario with its events so far, and returns an evaluator for it."""
        file = self._folder.scenario
        self._scenario_mtime_ns = file.stat().st_mtime_ns if file.exists() else 0
        # A missing file raises InputError here.
        self._scenario = load_scenario(file).scenario if self._loads_code else read_stored_scenario(self._folder)
        self._states = StateHistory(self._scenario)
        evaluator = registry.evaluator_of(self._scenario)
        evaluator.optima.answers.update(read_optima(self._folder))
        return evaluator

    def _present_s(self) -> float:
        """Returns how far the run has got. A live one is ahead of its frames, and an event must show at once."""
        speed = self._run_status.speed
        if self._has_ended or not speed:
            return self._frames.end_s
        return self._frames.end_s + self._scenario.sample_s + speed * _FRAME_LAG_WALL_S

    def _figures(self, time_s: float) -> dict[str, float]:
        """Returns the scorecard's figures of one frame, with the age of information and the share of messages lost."""
        count = bisect_right(self._frames.times_s, time_s)
        figures = {}
        for frame in self._frames.built[max(count - _FRAMES_FOR_FIGURES, 0) : count]:
            for key, chart in (("age_s", "age"), ("messages_lost", "lost")):
                if lines := frame.charts.get(chart):
                    figures[key] = next(iter(lines.values()))  # the first line is the chart's main one
        return figures | (self._frames.built[count - 1].charts["scorecard"] if count else {})

    def _messages(self, time_s: float) -> dict[str, Any]:
        from_s = time_s - longest_period_s(self._scenario)
        flights, run_status = self._flights, self._run_status
        may_be_cut_off = run_status.runtime == "virtual" and run_status.messages.sent > TRACED_IN_VIRTUAL_TIME
        is_cut_off = may_be_cut_off and flights.traced_until_s < from_s
        return {
            "flights": flights.between(from_s, time_s, self._states),
            "message_kinds": flights.kinds,
            "trace_ended_s": flights.traced_until_s if is_cut_off else None,
        }

    def _links_with_cross_traffic(self, state: NetworkState) -> list[int]:
        links: set[int] = set()
        for cross in state.cross.values():
            if cross.rate_bps != 0:
                links.update(self._scenario.network.links_of(cross.nodes))
        return sorted(links)

    @staticmethod
    def _links_across_partitions(state: NetworkState) -> list[int]:
        """Returns the links that carry data, but no control messages."""
        if not state.partitions:
            return []
        return [index for index, link in enumerate(state.control_links()) if state.links[index].up and not link.up]
