"""Measure remote access and the speed-up from a second Dask worker, as Markdown.

    python benchmarks/scaling.py DATA [--only requests|workers]

DATA holds chrx.fa and contigs.fa. The server and the cluster are started here, on loopback. The
counts do not depend on the machine; the times need two idle cores.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import logging
import random
import threading
import time
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from statistics import fmean, median
from typing import Any, NamedTuple

import dnacodecs

_REGION = 1000
#: Long enough for all the requests that are sent together to arrive before one is answered.
_LATENCY = 0.05


class _Cost(NamedTuple):
    requests: int
    round_trips: int
    size: int


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: _Server

    def log_message(self, format: str, *arguments: Any) -> None:
        pass

    def do_GET(self) -> None:
        blob = self.server.blob
        start, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
        body = blob[start : last + 1]
        self.server.delay_and_count(len(body))
        self.send_response(206)
        self.send_header("Content-Range", f"bytes {start}-{start + len(body) - 1}/{len(blob)}")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


class _Server(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, blob: bytes) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.blob, self._lock, self._cost = blob, threading.Lock(), _Cost(0, 0, 0)

    def delay_and_count(self, size: int) -> None:
        """A request is one round trip deeper than any that was answered before it came."""
        depth = self._cost.round_trips + 1
        time.sleep(_LATENCY)
        with self._lock:
            requests, round_trips, sent = self._cost
            self._cost = _Cost(requests + 1, max(round_trips, depth), sent + size)

    def take_cost(self) -> _Cost:
        cost, self._cost = self._cost, _Cost(0, 0, 0)
        return cost


@contextlib.contextmanager
def _serving(blob: bytes) -> Iterator[_Server]:
    with _Server(blob) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def count_requests(genome: Path, fetches: int) -> None:
    """Each fetch is the first of a newly opened archive, and includes looking up the name."""
    blob = dnacodecs.compress_file(genome, io.BytesIO(), level=3).getvalue()
    local, rng = dnacodecs.Archive(io.BytesIO(blob)), random.Random(0)
    openings, costs = [], []
    with _serving(blob) as server:
        for name in rng.choices(local.names, local.lengths, k=fetches):
            start = rng.randrange(max(local.length(name) - _REGION, 1))
            with dnacodecs.Archive(f"http://127.0.0.1:{server.server_port}/x.dnz") as archive:
                openings.append(server.take_cost())
                region = archive.fetch(name, start, start + _REGION)
                costs.append(server.take_cost())
            if region != local.fetch(name, start, start + _REGION):
                raise SystemExit(f"{name}:{start} came back wrong")
    print(f"{genome.name}, level 3: {len(blob):,} bytes; {fetches} cold fetches of 1 kb.\n")
    print("| | Requests | Sequential round trips | Bytes | Share of the archive |")
    print("|---|--:|--:|--:|--:|")
    for label, summary, sample in (
        ("Opening", max, openings),
        ("Fetch, mean", fmean, costs),
        ("Fetch, median", median, costs),
        ("Fetch, most", max, costs),
    ):
        requests, trips, size = map(summary, zip(*sample, strict=True))
        print(f"| {label} | {requests:.3g} | {trips:.3g} | {size:,.0f} | {size / len(blob):.2%} |")
    print()


def _timed(genome: Path, workers: int, level: int, window: str) -> tuple[float, bytes]:
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=None,
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster) as client,
    ):
        sample = b">warm\n" + b"GATTACA" * 1000
        dnacodecs.compress(sample, level)  # Kernels are compiled and loaded outside the timing.
        client.run(dnacodecs.compress, sample, level)
        start = time.perf_counter()
        archive = dnacodecs.compress_file(
            genome, io.BytesIO(), level, options={"window": window}, executor=client.get_executor()
        )
        return time.perf_counter() - start, archive.getvalue()


def time_workers(genome: Path, level: int, window: str) -> None:
    (one, first), (two, second) = (_timed(genome, workers, level, window) for workers in (1, 2))
    if first != second:
        raise SystemExit("one worker and two gave different archives")
    bases = sum(dnacodecs.Archive(io.BytesIO(first)).lengths)
    print(f"{genome.name}, level {level}, window={window}: {len(first):,} bytes either way.\n")
    print("| Workers | Seconds | Mbases/s | Speed-up |\n|--:|--:|--:|--:|")
    for workers, seconds in ((1, one), (2, two)):
        print(f"| {workers} | {seconds:.1f} | {bases / seconds / 1e6:.2f} | {one / seconds:.2f} |")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("data", type=Path, metavar="DATA")
    add("--only", choices=("requests", "workers"))
    add("--fetches", type=int, default=300, help="default: %(default)s")
    add("--level", type=int, default=7, help="for the workers (default: %(default)s)")
    add("--window", default="8M", help="for the workers (default: %(default)s)")
    arguments = parser.parse_args()
    if arguments.only != "workers":
        count_requests(arguments.data / "chrx.fa", arguments.fetches)
    if arguments.only != "requests":
        time_workers(arguments.data / "contigs.fa", arguments.level, arguments.window)


if __name__ == "__main__":
    main()
