"""Each way in that users have, at a small and a large size, against what they would use instead.

python benchmarks/interfaces.py GENOMES VIRUSES READS... [--only WORD...] [--scratch FOLDER]

GENOMES is a folder of 400 or more bacterial assemblies, VIRUSES a FASTA file of 700 or more viral
genomes, and each READS a FASTQ file. A ratio is how many times as fast dnz is, on two threads.
"""

from __future__ import annotations

import argparse
import contextlib
import gzip
import itertools
import os
import random
import shutil
import subprocess
import tempfile
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

import pysam
from Bio import SeqIO
from measure import DNZ, Row, Timer, print_table, race, run

import dnacodecs

ROUNDS = 3


def called(work: Callable[[], object], times: int = 1) -> Timer:
    def timer() -> float:
        start = time.perf_counter()
        for _ in range(times):
            work()
        return (time.perf_counter() - start) / times

    return timer


def shell(line: str, before: str = ":") -> Timer:
    def timer() -> float:
        run(["sh", "-c", before])
        return run(["sh", "-c", line]).seconds

    return timer


def versus(what: str, ours: Timer, peer: str, theirs: Timer) -> Iterator[Row]:
    ours()  # Kernels may have to be compiled.
    return race(what, ours, {peer: theirs}, ROUNDS)


def made(name: str, line: str) -> str:
    """A file in the scratch folder, which an earlier run may have left."""
    if not os.path.exists(name):
        subprocess.run(line, shell=True, check=True, stdout=subprocess.DEVNULL)
    return name


class Data:
    def __init__(self, genomes: Path, viruses: Path, reads: list[Path]) -> None:
        self._genomes, self._viruses = sorted(genomes.resolve().iterdir()), viruses.resolve()
        self.reads = [path.resolve() for path in reads]

    def genomes(self, count: int) -> str:
        os.makedirs(folder := f"genomes{count}", exist_ok=True)
        for number, path in enumerate(self._genomes[:count]):
            made(f"{folder}/{number}.fa", f"ln -s '{path}' {folder}/{number}.fa")
        return folder

    def viruses(self, count: int) -> str:
        if not os.path.exists(folder := f"viruses{count}"):
            os.mkdir(folder)
            records = self._viruses.read_bytes().split(b">", count + 1)[1 : count + 1]
            for number, record in enumerate(records):
                Path(folder, f"{number}.fa").write_bytes(b">" + record)
        return folder


def packed(folder: str) -> str:
    return made(f"{folder}.dnz", f"dnz pack -o {folder}.dnz {folder}")


def both_forms(path: str | Path) -> tuple[str, str]:
    """An archive, and an indexed file of bgzip's."""
    name = "-".join(Path(path).parts[-2:])
    index = "fqidx" if name.endswith(".fq") else "faidx"
    return made(f"{name}.dnz", f"dnz -o {name}.dnz '{path}'"), made(
        f"{name}.gz", f"bgzip -@2 -c '{path}' > {name}.gz; samtools {index} {name}.gz"
    )


def calls(data: Data) -> Iterator[Row]:
    text = Path(data.genomes(1), "0.fa").read_bytes()
    for size in 11_000, 2_000_000:
        part, times = text[:size], max(1, 1_000_000 // size)
        ours, theirs = dnacodecs.compress(part), zlib.compress(part)
        for what, mine, other in (
            ("compress", (dnacodecs.compress, part), (zlib.compress, part)),
            ("decompress", (dnacodecs.decompress, ours), (zlib.decompress, theirs)),
        ):
            timers = [called(lambda job=job: job[0](job[1]), times) for job in (mine, other)]
            yield from versus(f"`{what}` of {size // 1000:,} kB", timers[0], "zlib", timers[1])


def start_up(data: Data) -> Iterator[Row]:
    archive = both_forms(f"{data.viruses(70)}/0.fa")[0]
    name = dnacodecs.Archive(archive).names[0]
    for words in f"-dc {archive}", f"-l {archive}", f"faidx {archive} '{name}:1-99'":
        what = f"`dnz {words.split()[0]}` of a virus"
        yield from versus(
            what, shell(f"dnz {words}"), "import numpy", shell("python -c 'import numpy'")
        )


def small_files(data: Data) -> Iterator[Row]:
    for count in 70, 700:
        folder = data.viruses(count)
        ours = shell(f"dnz pack -T2 -f -o out.dnz {folder}")
        theirs = shell(f"tar -c {folder} | zstd -3 --long -T2 > out.zst")
        yield from versus(f"`dnz pack` of {count} viruses", ours, "tar, zstd", theirs)
        fresh = f"rm -rf copy; cp -r {folder} copy"
        ours, theirs = shell("dnz -T2 -r copy", fresh), shell("gzip -kr copy", fresh)
        yield from versus(f"`dnz -r` of {count} viruses", ours, "gzip", theirs)


def samples(data: Data) -> Iterator[Row]:
    plain = [f"{data.genomes(40)}/{number}.fa" for number in range(40)]
    zipped = [both_forms(path)[1] for path in plain]

    def regions(paths: list[str], kind: Callable[[str], pysam.FastaFile]) -> Timer:
        def fetch() -> None:
            for path in paths:
                with kind(path) as file:
                    file.fetch(file.references[0], 100, 1100)

        return called(fetch)

    def parsed(paths: list[str], opener: Callable[..., object]) -> Timer:
        def parse() -> None:
            for path in paths:
                with opener(path) as handle:  # type: ignore[attr-defined]
                    deque(SeqIO.parse(handle, "fasta"), 0)

        return called(parse)

    for count in 40, 400:
        inside = [f"{packed(data.genomes(count))}/{number}.fa" for number in range(40)]
        ours, theirs = regions(inside, dnacodecs.FastaFile), regions(zipped, pysam.FastaFile)
        yield from versus(f"A region of each of 40 samples among {count}", ours, "pysam", theirs)
        ours = parsed(inside, contextlib.nullcontext)
        theirs = parsed(zipped, lambda path: gzip.open(path, "rt"))  # noqa: SIM115
        yield from versus(f"`SeqIO.parse` of 40 samples among {count}", ours, "gzip", theirs)


def collections(data: Data) -> Iterator[Row]:
    for count in 40, 400:
        folder, new = data.genomes(count), f"{data.genomes(401)}/400.fa"
        archive = packed(folder)
        ours = shell(f"dnz pack -T2 -a -o out.dnz {new}", f"cp {archive} out.dnz")
        theirs = shell(f"dnz pack -T2 -f -o out.dnz {folder}")
        yield from versus(f"Appending a genome to {count}", ours, "packing all", theirs)
        ours = shell(f"dnz run -- true {archive}")
        theirs = shell(f"dnz unpack -T2 {archive} -C copy", "rm -rf copy")
        yield from versus(f"`dnz run -- true` on {count} samples", ours, "unpacking", theirs)


def reads(data: Data) -> Iterator[Row]:
    for path in data.reads:
        archive, zipped = both_forms(path)
        ours, theirs = shell(f"dnz -T2 -c '{path}'"), shell(f"bgzip -@2 -c '{path}'")
        yield from versus(f"`dnz {path.name}`", ours, "bgzip", theirs)
        ours = called(lambda: dnacodecs.decompress_file(archive, os.devnull, 2, overwrite=True))  # noqa: B023
        theirs = shell(f"bgzip -@2 -dc {zipped}")
        yield from versus(f"`decompress_file` of {path.name}", ours, "bgzip", theirs)
        names = list(dict.fromkeys(dnacodecs.Archive(archive).names))
        Path("names").write_text("\n".join(random.Random(0).choices(names, k=3000)) + "\n")
        ours = shell(f"dnz faidx -f {archive} -r names")
        theirs = shell(f"samtools fqidx {zipped} -r names")
        yield from versus(f"`dnz faidx` of 3,000 reads of {path.name}", ours, "samtools", theirs)


GROUPS = {
    group.__name__: group for group in (calls, start_up, small_files, samples, collections, reads)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("genomes", type=Path)
    parser.add_argument("viruses", type=Path)
    parser.add_argument("reads", nargs="+", type=Path)
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=GROUPS)
    parser.add_argument("--scratch", type=Path, help="keep the archives here for the next run")
    arguments = parser.parse_args()
    data = Data(arguments.genomes, arguments.viruses, arguments.reads)
    os.environ["PATH"] = os.pathsep.join(
        [os.path.dirname(shutil.which(DNZ) or ""), os.environ["PATH"]]
    )
    with (
        tempfile.TemporaryDirectory() as temporary,
        contextlib.chdir(arguments.scratch or temporary),
    ):
        rows = itertools.chain.from_iterable(GROUPS[name](data) for name in arguments.only)
        print_table(["Work", "dnz", "Against", "Its time", "Ratio"], rows)


if __name__ == "__main__":
    main()
