"""Measure the adapters against the libraries on plain files, and print Markdown.

    python benchmarks/integrations.py DATA [--scratch FOLDER]

DATA holds chrx.fa, contigs.fa and reads.fq. Archives, and a generated file of 5 million short
records, go in a temporary folder, or are kept in FOLDER for the next run.
"""

from __future__ import annotations

import argparse
import json
import random
import resource
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterable
from pathlib import Path
from statistics import median

import numpy as np
import pysam
from Bio import SeqIO

import dnacodecs

RECORDS = 5_000_000
# A small archive is read first, so that imports and kernels count as start-up.
OPEN_AND_FETCH = """
import json, re, sys, time, dnacodecs
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6
reader = getattr(dnacodecs, sys.argv[1])
reader(sys.argv[2]).fetch("read_1234")
memory, wall, cpu = peak(), time.perf_counter(), time.process_time()
assert len(reader(sys.argv[3]).fetch("read_4321987")) == 50
print(json.dumps([time.perf_counter() - wall, time.process_time() - cpu, peak() - memory]))
"""


def cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def compare(
    label: str, ours: Callable[[], object], theirs: Callable[[], object], runs: int
) -> None:
    """The two take turns, so that a busy machine slows both. The first turn only warms up."""
    times: list[list[tuple[float, float]]] = [[], []]
    for _ in range(runs + 1):
        for job, taken in zip((ours, theirs), times, strict=True):
            wall, cpu = time.perf_counter(), cpu_seconds()
            job()
            taken.append((time.perf_counter() - wall, cpu_seconds() - cpu))
    (wall, cpu), (their_wall, their_cpu) = (map(median, zip(*t[1:], strict=True)) for t in times)
    ratios = f"{wall / their_wall:.2f} | {cpu / their_cpu:.2f}"
    print(f"| {label} | {wall:.3f} | {their_wall:.3f} | {ratios} |", flush=True)


def drain(items: Iterable[object]) -> None:
    deque(items, maxlen=0)


def process(*words: object) -> Callable[[], object]:
    command = [sys.executable, *map(str, words)]
    return lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def archive_of(plain: Path, scratch: Path) -> Path:
    archive = scratch / f"{plain.name}.dnz"
    return archive if archive.exists() else dnacodecs.compress_file(plain, archive)


def short_records(count: int, scratch: Path) -> Path:
    archive, rng = scratch / f"short-{count}.fa.dnz", np.random.default_rng(0)
    if not archive.exists():
        with dnacodecs.open(archive, "wb") as file:
            for first in range(0, count, 10_000):
                rows = rng.choice(np.frombuffer(b"ACGT", np.uint8), (10_000, 50)).view("S50")
                numbered = enumerate(rows.ravel().tolist(), first)
                file.write(b"".join(b">read_%d\n%s\n" % record for record in numbered))
    return archive


def compare_readers(plain: Path, format: str, scratch: Path, runs: int) -> None:
    archive = archive_of(plain, scratch)
    compare(
        f"`SeqIO.parse`, {plain.name}, against the plain file",
        lambda: drain(SeqIO.parse(archive, format)),
        lambda: drain(SeqIO.parse(plain, format)),
        runs,
    )
    compare(
        f"`FastxFile`, {plain.name}, against pysam on the plain file",
        lambda: drain(dnacodecs.FastxFile(archive)),
        lambda: drain(pysam.FastxFile(str(plain))),
        runs,
    )


def compare_regions(archive: Path, runs: int) -> None:
    with dnacodecs.FastaFile(archive) as fasta, dnacodecs.Archive(archive) as bare:
        name, length = fasta.references[0], fasta.lengths[0]
        starts = random.Random(0).choices(range(length - 1000), k=100_000)
        compare(
            "100,000 `FastaFile.fetch` of 1 kb, against `Archive.fetch`",
            lambda: drain(fasta.fetch(name, start, start + 1000) for start in starts),
            lambda: drain(bare.fetch(name, start, start + 1000) for start in starts),
            runs,
        )
    compare(
        "`dnz faidx` of 1 kb, against `import numpy`; whole processes",
        process("-m", "dnacodecs", "faidx", archive, f"{name}:5,000,001-5,001,000"),
        process("-c", "import numpy"),
        3 * runs,
    )
    compare(
        "`import dnacodecs`, against a bare interpreter; whole processes",
        process("-c", "import dnacodecs"),
        process("-c", "pass"),
        3 * runs,
    )


def measure_many_records(scratch: Path, runs: int) -> None:
    archives = [short_records(count, scratch) for count in (10_000, RECORDS)]
    print(f"\n| Open {RECORDS:,} records, fetch one by name | Wall s | CPU s | More memory, MB |")
    print("|---|--:|--:|--:|")
    for reader in ("Archive", "FastaFile"):
        command = [sys.executable, "-c", OPEN_AND_FETCH, reader, *map(str, archives)]
        results = [json.loads(subprocess.check_output(command)) for _ in range(runs)]
        wall, cpu, memory = map(median, zip(*results, strict=True))
        print(f"| `{reader}` | {wall:.2f} | {cpu:.2f} | {memory:.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--scratch", type=Path)
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    data, runs = arguments.data, arguments.runs
    with tempfile.TemporaryDirectory() as temporary:
        scratch = arguments.scratch or Path(temporary)
        scratch.mkdir(parents=True, exist_ok=True)
        print("| Medians | Ours, s | Theirs, s | Wall ratio | CPU ratio |\n|---|--:|--:|--:|--:|")
        compare_readers(data / "contigs.fa", "fasta", scratch, runs)
        compare_readers(data / "reads.fq", "fastq", scratch, runs)
        compare_regions(archive_of(data / "chrx.fa", scratch), runs)
        measure_many_records(scratch, runs)


if __name__ == "__main__":
    main()
