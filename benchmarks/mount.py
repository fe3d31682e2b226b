"""Measure `dnz mount` against bgzip and `dnz -l`, and print Markdown. Linux only.

    python benchmarks/mount.py GENOME.fa [--archive X.dnz] [--bgzip X.gz] [--runs N]
        [--samples FOLDER] [--records RECORDS.fa]

The archive and the bgzip file are GENOME.fa.dnz and GENOME.fa.gz if those exist, and are otherwise
made in a temporary folder. The collections that are listed are the first 400 files of FOLDER, and
RECORDS.fa cut into 1,000 and 10,000 files. A ratio is how many times as fast the mount is.

Each run has a fresh mount, so nothing decoded is cached, and a small archive is read first, so that
loading the kernels does not count. CPU time is that of the programs and of the server together.
"""

from __future__ import annotations

import argparse
import contextlib
import itertools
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
from typing import NamedTuple

from measure import DNZ, Command, Row, print_table, run

import dnacodecs

REGIONS, REGION_SIZE, READERS = 10_000, 1000, 16
SAMPLES, FILE_COUNTS = 400, (1000, 10_000)


class Result(NamedTuple):
    seconds: float
    cpu_seconds: float
    server_mb: float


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


def measure(commands: list[Command], work: Path | None, runs: int) -> Result:
    """The medians for commands that run at once. With `work`, that folder's store is mounted."""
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
    return Result(*map(median, zip(*results, strict=True)))


def prepare_genome(arguments: argparse.Namespace, work: Path) -> None:
    store, rng, genome = work / "store", random.Random(0), arguments.genome
    small = b">small\n" + bytes(rng.choices(b"ACGT", k=50_000)) * 20 + b"\n"
    (store / "small.fa.dnz").write_bytes(dnacodecs.compress(small))
    bgzip: Command = ["bgzip", "-@", str(os.cpu_count()), "-c", genome]
    for given, place, command in [
        (arguments.archive, store / "g.fa.dnz", [DNZ, "-c", genome]),
        (arguments.bgzip, work / "g.fa.gz", bgzip),
    ]:
        if (made := given or Path(f"{genome}{place.suffix}")).exists() or given:
            place.symlink_to(made.resolve(strict=True))
        else:
            run(command, place)
    run(["samtools", "faidx", work / "g.fa.gz"])
    lines = (line.split("\t") for line in (work / "g.fa.gz.fai").read_text().splitlines())
    records = [(name, int(length)) for name, length, *_ in lines if int(length) >= REGION_SIZE]
    with open(work / "regions", "w") as regions:
        for name, length in rng.choices(records, [length for _, length in records], k=REGIONS):
            start = rng.randrange(length - REGION_SIZE + 1)
            print(f"{name}:{start + 1}-{start + REGION_SIZE}", file=regions)


def cut_into_files(records: Path, folder: Path, count: int) -> list[Path]:
    """A record to a file. They are used again, under other names, if there are too few."""
    texts = itertools.cycle(records.read_bytes()[1:].removesuffix(b"\n").split(b"\n>"))
    folder.mkdir()
    paths = [folder / f"{number}.fa" for number in range(count)]
    for path, text in zip(paths, texts, strict=False):
        path.write_bytes(b">%b_%b\n" % (path.stem.encode(), text))
    return paths


def row(what: str, ours: Result, peer: str, theirs: Result) -> Row:
    times = f"{ours.seconds:.2f}", f"{ours.cpu_seconds:.2f}", peer, f"{theirs.seconds:.2f}"
    return [what, *times, f"{theirs.seconds / ours.seconds:.2f}", f"{ours.server_mb:,.0f}"]


def reading_rows(genome: Path, work: Path, runs: int) -> Iterator[Row]:
    seen, bgzf = work / "view" / "g.fa", work / "g.fa.gz"

    def faidx(path: Path) -> Command:
        return ["samtools", "faidx", path, "-r", work / "regions"]

    with mounted(work):
        if subprocess.check_output(faidx(seen)) != subprocess.check_output(faidx(bgzf)):
            raise SystemExit("the regions differ")
        run(["cmp", seen, genome])
    ours, theirs = measure([faidx(seen)], work, runs), measure([faidx(bgzf)], None, runs)
    yield row(f"{REGIONS:,} regions by `samtools faidx`", ours, "the same on bgzip", theirs)
    one = measure([["cat", seen]], work, runs)
    yield row("`cat`", one, "`bgzip -@2 -dc`", measure([["bgzip", "-@2", "-dc", bgzf]], None, runs))
    share = -(-genome.stat().st_size // READERS >> 20)
    parts: list[Command] = [
        ["dd", f"if={seen}", "bs=1M", f"skip={n * share}", f"count={share}", "status=none"]
        for n in range(READERS)
    ]
    yield row(f"{READERS} readers of a part each", measure(parts, work, runs), "`cat`", one)


def listing_rows(arguments: argparse.Namespace, work: Path) -> Iterator[Row]:
    groups = [sorted(arguments.samples.iterdir())[:SAMPLES]] if arguments.samples else []
    if arguments.records:
        files = cut_into_files(arguments.records, work / "files", max(FILE_COUNTS))
        groups += [files[:count] for count in FILE_COUNTS]
    for number, files in enumerate(groups):
        dnacodecs.pack(files, collection := work / "store" / f"c{number}.dnz")
        ours = measure([["ls", "-l", work / "view" / collection.stem]], work, arguments.runs)
        theirs = measure([[DNZ, "-l", collection]], None, max(arguments.runs, 3))
        yield row(f"`ls -l` of a collection of {len(files):,}", ours, "`dnz -l`", theirs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("genome", type=Path)
    for option in ("--archive", "--bgzip", "--samples", "--records"):
        parser.add_argument(option, type=Path)
    parser.add_argument("--runs", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        (work / "store").mkdir()
        prepare_genome(arguments, work)
        rows = listing_rows(arguments, work), reading_rows(arguments.genome, work, arguments.runs)
        header = ["Mounted", "Seconds", "CPU seconds", "Against", "Seconds", "Ratio"]
        print_table([*header, "Server's peak, MB"], itertools.chain(*rows))


if __name__ == "__main__":
    main()
