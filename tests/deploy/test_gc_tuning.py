import gc
import weakref

from netloop.deploy.gc_tuning import collect_early, rare_collections


class Cycle:
    def __init__(self):
        self.itself = self


def test_an_early_collection_waits_until_much_has_been_allocated():
    with rare_collections():
        gc.collect(0)
        garbage = weakref.ref(Cycle())
        collect_early()
        assert garbage()
        for _ in range(50_000):
            Cycle()
        collect_early()
        assert not garbage()
