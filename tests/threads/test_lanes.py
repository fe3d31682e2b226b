"""How many windows are coded at once, and on how many threads."""

import threading

import pytest

from dnacodecs.threads.run import Run, WindowJob, WindowQueue

LARGE = 300 << 20


@pytest.mark.parametrize(
    ("threads", "budget", "at_once"), [(1, 99, 1), (2, 99, 2), (16, 99, 3), (64, 99, 9), (16, 1, 1)]
)
def test_large_windows_are_searched_side_by_side_within_the_budget(threads, budget, at_once):
    with Run(threads, memory=budget * LARGE) as run:
        queue = WindowQueue(run)
        finished = [queue.add(int, LARGE, True, is_search=True) for _ in range(at_once + 1)]
    assert finished == [[]] * at_once + [[0]]


def test_windows_side_by_side_share_the_threads(monkeypatch):
    both, helpers = threading.Barrier(2, timeout=120), []

    def code():
        return WindowJob(run, 1, 1).map(abs, range(9))

    def code_together():
        both.wait()
        code()
        both.wait()

    with Run(2, memory=99 * LARGE) as run:
        queue, submit = WindowQueue(run), run.submit
        monkeypatch.setattr(run, "submit", lambda work: helpers.append(work) or submit(work))
        for _ in range(2):
            queue.add(code_together, LARGE, True, is_search=True)
        assert [queue.next(), queue.next(), len(helpers)] == [None, None, 0]
        queue.add(code, LARGE, True, is_search=True)
        assert (queue.next(), len(helpers)) == (list(range(9)), 1)
