"""Fills numba's cache with both packet kernels while the image is built, so that no container has to compile them."""

from concurrent.futures import ProcessPoolExecutor

from netloop.deploy.gc_tuning import rare_collections
from netloop.emulator.world import World
from netloop.loader import load_scenario

_SCENARIOS = "mci-hosts", "abr-single"  # any one for the event-driven kernel and the forwarder, and any for FIFO


def _compile_kernel_of(name: str) -> None:
    scenario = load_scenario(name).scenario
    with rare_collections(), World(scenario, (), scenario.network.nodes, None):
        pass


if __name__ == "__main__":
    with ProcessPoolExecutor(len(_SCENARIOS)) as pool:
        list(pool.map(_compile_kernel_of, _SCENARIOS))
