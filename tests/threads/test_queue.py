import threading

import dnacodecs
from dnacodecs.threads.queue import OrderedQueue
from dnacodecs.threads.run import Run


def test_results_come_in_order_within_the_depth_and_the_memory():
    go = threading.Event()
    with Run(2) as run:
        queue = OrderedQueue(run.submit, depth=3, memory=10)
        held = [*queue.add(lambda: go.wait() and 0, memory=4), *queue.add(lambda: 1, memory=4)]
        assert (held, len(queue)) == ([], 2)
        go.set()
        assert next(queue.add(lambda: 2, memory=4)) == 0 and len(queue) == 1
        assert list(queue.map(abs, range(2, 50))) == list(range(1, 50))


def test_a_small_call_starts_no_thread(monkeypatch):
    monkeypatch.setattr("threading.Thread.start", None)
    text = b">a\n" + b"GATTACA" * 1000 + b"\n"
    assert dnacodecs.decompress(dnacodecs.compress(text, threads=1), threads=4) == text
