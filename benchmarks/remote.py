"""Compare dnacodecs' handling of URLs with fsspec alone, on the servers of the tests.

    pytest -qs benchmarks/remote.py

"fsspec alone" gives the same functions a file from `fsspec.open`. The genome is simulated.
"""

from __future__ import annotations

import contextlib
import io
import random
from collections.abc import Callable
from typing import Any

import fsspec

import dnacodecs
from dnacodecs.files.inputs import open_input
from dnacodecs.files.outputs import open_output
from integrations.remote_servers import bucket, fasta, ftp, no_aws_settings, web  # noqa: F401

_OLD, _NEW = fasta(1, 4, 10_000_000), fasta(2, 4, 10_000_000)


def _row(label: str, case: Callable[[bool], str]) -> None:
    """A case takes whether it is fsspec alone, and gives the outcome."""
    cells = []
    for alone in (True, False):
        try:
            cells.append(case(alone))
        except Exception as error:
            cells.append("Error, with the secret" if "hunter" in str(error) else "Error")
    print(f"| {label} | {' | '.join(cells)} |")


def test_compare(web: Any, bucket: Any, ftp: Any, tmp_path: Any) -> None:  # noqa: F811
    def read(alone: bool, url: str, meanwhile: Any = tuple, **options: Any) -> str:
        with fsspec.open(url, **options) if alone else open_input(url, options) as file:
            front = file.read(1000)
            meanwhile()
            return "Right" if front + file.read() == _OLD else "Wrong bytes"

    def faulty(alone: bool, *faults: Any) -> str:
        web.faults = []
        return read(alone, url, lambda: web.faults.extend(faults))

    def replaced(alone: bool, store: Any, **options: Any) -> str:
        return read(alone, store.put("y", _OLD), lambda: store.put("y", _NEW), **options)

    def idle(alone: bool) -> str:
        (tmp_path / "x").write_bytes(_OLD)
        return read(alone, f"{ftp.url}/x", lambda: setattr(ftp, "age", ftp.age + 1))

    def failed(alone: bool, url: str, content: Callable[[], bytes], **options: Any) -> str:
        with open_output(url, True, options) as output:
            output.write(b"old")
        with (
            contextlib.suppress(ZeroDivisionError),
            fsspec.open(url, "wb", **options) if alone else open_output(url, True, options) as file,
        ):
            file.write(b"half")
            raise ZeroDivisionError
        return "The old file stays" if content() == b"old" else "Half replaces the old file"

    def fetches(alone: bool, **options: Any) -> str:
        rng, count = random.Random(0), 20
        web.ranges.clear()
        for _ in range(count):
            with dnacodecs.Archive(fsspec.open(dnz, **options).open() if alone else dnz) as archive:
                archive.fetch(rng.randrange(4), start := rng.randrange(9_000_000), start + 1000)
        ranges = [stop - start for start, stop in web.ranges if stop - start < len(blob)]
        return f"{len(web.ranges) / count:.1f} requests, {sum(ranges) / count / 1000:,.0f} kB"

    blob = dnacodecs.compress_file(io.BytesIO(_OLD), io.BytesIO()).getvalue()
    dnz, url = web.put("x.dnz", blob), web.put("x", _OLD) + "?sig=hunter2"
    print("\n| | fsspec alone | dnacodecs |\n|---|---|---|")
    _row("Open and fetch 1 kb", fetches)
    _row("The same, with cache_type=none", lambda alone: fetches(alone, cache_type="none"))
    _row("Replaced on HTTP", lambda alone: replaced(alone, web))
    in_blocks = bucket.options | {"default_block_size": 5 << 20}  # The file is under its default.
    _row("Replaced on S3", lambda alone: replaced(alone, bucket, **in_blocks))
    for fault in ("shifted", "capped", "whole", "dropped", 503, 403, 416):
        _row(f"One reply is {fault}", lambda alone, fault=fault: faulty(alone, fault))
    _row("An idle FTP connection is closed", idle)
    s3 = "s3://genomes/z", lambda: bucket.get("z")
    _row("A write to S3 fails", lambda alone: failed(alone, *s3, **bucket.options))
    on_ftp = f"{ftp.url}/z", (tmp_path / "z").read_bytes
    _row("A write to FTP fails", lambda alone: failed(alone, *on_ftp))
