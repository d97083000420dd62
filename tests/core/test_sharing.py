import threading
from concurrent.futures import ThreadPoolExecutor

from aspire_ace.core.sharing import shared


def test_threads_that_ask_at_once_get_one_table():
    builds, second_build = [], threading.Event()

    @shared(keep=1)
    def table(size):
        builds.append(size)
        if len(builds) > 1:
            second_build.set()
        second_build.wait(0.2)  # Leaves the other threads time to start one.
        return [0] * size

    with ThreadPoolExecutor(4) as pool:
        tables = list(pool.map(table, [3] * 4))
    assert builds == [3]
    assert all(other is tables[0] for other in tables)
