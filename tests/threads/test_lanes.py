"""How many windows are coded at once, and on how many threads."""

import threading

import pytest

from dnacodecs.codecs.calls import WindowJob
from dnacodecs.threads.run import Run

LARGE = 300 << 20


@pytest.mark.parametrize(
    ("threads", "budget", "at_once"), [(2, 1, 1), (2, 99, 2), (16, 99, 3), (64, 99, 9), (16, 1, 1)]
)
def test_large_windows_are_searched_side_by_side_within_the_budget(threads, budget, at_once):
    with Run(threads, memory=budget * LARGE) as run:
        queue, go = run.window_queue(), threading.Event()
        queue.depth = run.windows_at_once(LARGE, True, is_search=True)
        assert not [done for _ in range(at_once) for done in queue.add(go.wait, memory=LARGE)]
        go.set()
        assert next(queue.add(int, memory=LARGE)) is True and len(queue) == at_once - 1


def test_windows_side_by_side_share_the_threads(monkeypatch):
    both, helpers = threading.Barrier(2, timeout=120), []

    def code():
        return WindowJob(run, 1, 1).map(abs, range(9))

    def code_together():
        both.wait()
        code()
        both.wait()

    with Run(2, memory=99 * LARGE) as run:
        submit = run.submit
        monkeypatch.setattr(run, "submit", lambda work: helpers.append(work) or submit(work))
        tasks = [run.submit_window(code_together) for _ in range(2)]
        assert [*(task.result() for task in tasks), len(helpers)] == [None, None, 0]
        assert (run.submit_window(code).result(), len(helpers)) == (list(range(9)), 1)
