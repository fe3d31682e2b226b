"""Measure `dnz mount` against bgzip and the plain file, and print Markdown. Linux only.

    python benchmarks/mount.py GENOME.fa [--archive X.dnz] [--bgzip X.gz] [--runs N]

The archive and the bgzip file are made in a temporary folder unless they are given. Each run has a
fresh mount, so nothing decoded is cached, and a small archive is read first, so that loading the
kernels does not count. CPU time is that of the program and of the server together.
"""

from __future__ import annotations

import argparse
import contextlib
import os
import random
import re
import resource
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from measure import DNZ, Command, print_table, run

import dnacodecs

REGIONS, REGION_SIZE, READERS = 10_000, 1000, 16


@contextlib.contextmanager
def mounted(work: Path) -> Iterator[int]:
    """The server's process id."""
    with subprocess.Popen([DNZ, "mount", "--foreground", work / "store", work / "view"]) as server:
        try:
            while not (work / "view" / "small.fa").exists():
                if server.poll() is not None:
                    raise SystemExit("it was not mounted")
                time.sleep(0.02)
            run(["samtools", "faidx", work / "view" / "small.fa", "small:50001-50100"])
            run(["cat", work / "view" / "small.fa"])
            yield server.pid
        finally:
            server.terminate()


def cpu_seconds(server: int | None) -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    ticks = (
        Path(f"/proc/{server}/stat").read_text().rpartition(")")[2].split()[11:13] if server else []
    )
    return children.ru_utime + children.ru_stime + sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")


def measure(commands: list[Command], work: Path | None, runs: int) -> list[float]:
    """Medians of the seconds, the CPU seconds and the server's peak in MB."""
    results = []
    for _ in range(runs):
        with mounted(work) if work else contextlib.nullcontext() as server:
            wall, cpu = time.perf_counter(), cpu_seconds(server)
            readers = [subprocess.Popen(each, stdout=subprocess.DEVNULL) for each in commands]
            if any([reader.wait() for reader in readers]):  # noqa: C419
                raise SystemExit(f"{commands[0]} failed")
            wall, cpu = time.perf_counter() - wall, cpu_seconds(server) - cpu
            status = Path(f"/proc/{server}/status").read_text() if server else "VmHWM: 0"
            results.append((wall, cpu, int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 976.5625))
    return [median(column) for column in zip(*results, strict=True)]


def prepare(arguments: argparse.Namespace, work: Path) -> None:
    store, rng = work / "store", random.Random(0)
    store.mkdir()
    small = b">small\n" + bytes(rng.choices(b"ACGT", k=50_000)) * 20 + b"\n"
    (store / "small.fa.dnz").write_bytes(dnacodecs.compress(small))
    (work / "g.fa").symlink_to(arguments.genome.resolve())
    if arguments.archive:
        (store / "g.fa.dnz").symlink_to(arguments.archive.resolve())
    else:
        run([DNZ, "-c", arguments.genome], store / "g.fa.dnz")
    if arguments.bgzip:
        (work / "g.fa.gz").symlink_to(arguments.bgzip.resolve())
    else:
        run(["bgzip", "-@", str(os.cpu_count()), "-c", arguments.genome], work / "g.fa.gz")
    for name in ("g.fa", "g.fa.gz"):
        run(["samtools", "faidx", work / name])
    with dnacodecs.Archive(store / "g.fa.dnz") as archive:
        records = list(zip(archive.names, archive.lengths, strict=True))
    with open(work / "regions", "w") as regions:
        records = [record for record in records if record[1] >= REGION_SIZE]
        for name, length in rng.choices(records, [length for _, length in records], k=REGIONS):
            start = rng.randrange(length - REGION_SIZE + 1)
            print(f"{name}:{start + 1}-{start + REGION_SIZE}", file=regions)


def rows(work: Path, runs: int) -> Iterator[list[str]]:
    seen, size = work / "view" / "g.fa", (work / "g.fa").stat().st_size

    def faidx(path: Path) -> Command:
        return ["samtools", "faidx", path, "-r", work / "regions"]

    with mounted(work):
        if subprocess.check_output(faidx(seen)) != subprocess.check_output(faidx(work / "g.fa")):
            raise SystemExit("the regions differ")
        run(["cmp", seen, work / "g.fa"])
    share = -(-size // READERS >> 20)
    parts: list[Command] = [
        ["dd", f"if={seen}", "bs=1M", f"skip={n * share}", f"count={share}", "status=none"]
        for n in range(READERS)
    ]
    for label, commands, mount, is_whole in [
        ("`cat`, mounted", [["cat", seen]], work, True),
        ("`bgzip -dc`", [["bgzip", "-dc", work / "g.fa.gz"]], None, True),
        (f"{READERS} readers of a part each, mounted", parts, work, True),
        (f"{REGIONS:,} regions, mounted", [faidx(seen)], work, False),
        (f"{REGIONS:,} regions, bgzip", [faidx(work / "g.fa.gz")], None, False),
        (f"{REGIONS:,} regions, plain", [faidx(work / "g.fa")], None, False),
    ]:
        wall, cpu, peak = measure(commands, mount, runs)
        speed = f"{size / wall / 1e6:,.0f}" if is_whole else ""
        yield [label, f"{wall:.2f}", f"{cpu:.2f}", speed, f"{peak:,.0f}" if mount else ""]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("genome", type=Path)
    parser.add_argument("--archive", type=Path)
    parser.add_argument("--bgzip", type=Path)
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        prepare(arguments, Path(folder))
        header = ["", "Seconds", "CPU seconds", "MB/s", "Server's peak, MB"]
        print_table(header, rows(Path(folder), arguments.runs))


if __name__ == "__main__":
    main()
