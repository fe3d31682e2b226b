"""A task runs once or is cancelled, and no thread outlives its pool."""

import contextlib
import gc
import threading
import weakref

import pytest

from dnacodecs.jit.interrupts import Stopped
from dnacodecs.threads.pool import Pool, Task
from faults.processes import python


def threads_of(name):
    return [thread for thread in threading.enumerate() if thread.name.startswith(name)]


@pytest.mark.parametrize("size", [1, 4])
def test_results_and_errors_come_back(size):
    pool = Pool(size, "giving")
    tasks = [pool.submit(pow, number, 2) for number in range(500)]
    assert [task.result() for task in tasks] == [number**2 for number in range(500)]
    assert len(threads_of("giving")) <= size * (size > 1)
    with pytest.raises(ZeroDivisionError):
        pool.submit(divmod, 1, 0).result()
    pool.close()
    assert not threads_of("giving")


def test_as_many_tasks_as_threads_run_at_once():
    pool, barrier = Pool(5, "meeting"), threading.Barrier(5, timeout=60)
    tasks = [pool.submit(barrier.wait) for _ in range(5)]
    assert sorted(task.result() for task in tasks) == list(range(5))


def test_a_task_is_either_run_or_cancelled():
    pool, ran = Pool(3, "racing"), []
    tasks = [pool.submit(ran.append, number) for number in range(3000)]
    cancelled = [number for number in range(2999, -1, -1) if tasks[number].cancel()]
    for task in tasks:
        task.wait()
    assert sorted(ran + cancelled) == list(range(3000))


def test_closing_cancels_what_waits_and_lets_the_rest_end():
    pool, barrier, ran = Pool(2, "closing"), threading.Barrier(3, timeout=60), []
    running = [pool.submit(lambda: barrier.wait() + barrier.wait()) for _ in range(2)]
    waiting = pool.submit(ran.append, 1)
    barrier.wait()
    pool.refuse_tasks()
    barrier.wait()
    pool.close()
    assert all(task.done() and task.result() >= 0 for task in running) and not ran
    for refused in (waiting.result, lambda: pool.submit(int)):
        with pytest.raises(Stopped):
            refused()


def test_a_finished_task_holds_no_argument():
    task = Task(len, (argument := {1, 2},))
    watcher = weakref.ref(argument)
    del argument
    task.run()
    assert task.result() == 2 and watcher() is None


@pytest.mark.parametrize("size", [1, 2])
def test_a_failed_task_lets_go_of_its_memory_with_the_error(size):
    pool, watchers = Pool(size, "failing"), []

    def fail():
        watchers.append(weakref.ref(memory := {1}))
        raise KeyError(len(memory))

    gc.disable()
    try:
        with contextlib.suppress(KeyError):
            pool.submit(fail).result()
        pool.close()
        assert watchers[0]() is None
    finally:
        gc.enable()


def test_a_forgotten_pool_ends_its_threads():
    Pool(2, "forgotten").submit(int).wait()
    assert not threads_of("forgotten")


@pytest.mark.parametrize("earlier", [0, 1, 3])
def test_an_interruption_as_a_thread_starts_leaves_no_thread(monkeypatch, earlier):
    pool, go_on, start = Pool(4, "interrupted"), threading.Event(), threading.Thread.start
    for _ in range(earlier):
        pool.submit(go_on.wait)

    def start_interrupted(thread):
        start(thread)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(threading.Thread, "start", start_interrupted)
        pool.submit(int)
    go_on.set()
    threading.Thread(target=pool.close, name="interrupted closer", daemon=True).start()
    for thread in threads_of("interrupted"):
        thread.join(30)
    assert not threads_of("interrupted")


AT_EXIT = """
import time
from dnacodecs.threads.pool import Pool
pool = Pool(2, "late")
pool.submit(lambda: time.sleep(0.3) or print("ended"))
"""


def test_the_interpreter_waits_for_a_running_task():
    assert python("-c", AT_EXIT) == "ended\n"
