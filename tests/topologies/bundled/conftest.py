import pytest

import netloop


@pytest.fixture(scope="session")
def lesson_metrics():
    """Returns, for one lesson, a function that runs it with some delay and gives the run's metrics.

    The delay is there from the start, or is `injected` at `delay_at`. `then` holds options that change at `then_at`.
    """

    def of_lesson(name, usual_settings, *, delay_at, then_at):
        def metrics(delay_s, settings=None, *, injected=False, then=None):
            from_start = {} if injected else {"asynchrony.delay": f"{delay_s}s"}
            scenario = netloop.load(name, usual_settings | from_start | (settings or {}))
            with netloop.Simulation(scenario) as simulation:
                if injected:
                    simulation.inject("asynchrony", delay=f"{delay_s}s", at=delay_at)
                if then:
                    simulation.inject("protocol", at=then_at, **then)
                simulation.advance(scenario.duration_s)
                return simulation.metrics()

        return metrics

    return of_lesson
