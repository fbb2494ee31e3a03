import threading
import time
from concurrent.futures import CancelledError

import pytest

from sim.workers import Workers


def test_nested_tasks_keep_their_order_and_never_use_more_than_the_jobs():
    workers, running, most, lock = Workers(3), set(), [], threading.Lock()

    def leaf(number):
        with lock:
            running.add(number)
            most.append(len(running))
        time.sleep(0.002)
        with lock:
            running.remove(number)
        return number

    found = workers.map(lambda n: workers.map(leaf, range(10 * n, 10 * n + 10)), range(6))
    assert [number for part in found for number in part] == list(range(60))
    assert max(most) <= 3


def test_progress_is_reported_on_the_thread_that_asked():
    seen = []
    workers = Workers(2, lambda *step: seen.append((threading.current_thread(), *step)))
    workers.both(lambda: workers.map(abs, [1, 2], "inner"), lambda: None)
    assert seen == [(threading.current_thread(), "inner", done, 2) for done in range(3)]


def test_an_error_stops_the_work_beside_it():
    workers, begun = Workers(2), threading.Event()

    def fail():
        begun.wait()
        raise KeyError

    def endless():
        begun.set()
        while True:
            workers.map(time.sleep, [0.001])

    with pytest.raises(KeyError):
        workers.both(fail, endless)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_signal_stops_unlabelled_work_at_the_next_task(jobs):
    stop, done = threading.Event(), []

    def task(number):
        done.append(number)
        stop.set()

    with pytest.raises(CancelledError):
        Workers(jobs, stop=stop).map(task, range(1000))
    assert len(done) <= jobs
