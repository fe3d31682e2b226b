"""Each way in that users have, at a small and a large size, against what they would use instead.

python benchmarks/interfaces.py GENOMES VIRUSES --reads FASTQ... [--genomes FASTA...]
    [--annotated FILE...] [--only GROUP...] [--scratch FOLDER]

GENOMES is a folder of over 400 bacterial assemblies, and VIRUSES a FASTA file of 700 or more viral
genomes. Give a small and a large file to each option. A ratio is how many times as fast dnz is, on
two threads. `mount.py` has the rows of a mount.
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

import pyfaidx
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


def processes(what: str, ours: str, peer: str, theirs: str, before: str = ":") -> Iterator[Row]:
    return versus(what, shell(ours, before), peer, shell(theirs, before))


def made(name: str, line: str) -> str:
    """A file in the scratch folder, which an earlier run may have left."""
    if not os.path.exists(name):
        subprocess.run(line, shell=True, check=True, stdout=subprocess.DEVNULL)
    return name


class Data:
    def __init__(self, given: argparse.Namespace) -> None:
        self._genomes, self._viruses = sorted(given.samples.iterdir()), given.viruses
        self.reads, self.long_genomes, self.annotated = given.reads, given.genomes, given.annotated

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
    for suffix in (".dnz", ".gz"):  # Those of a large file may lie beside it.
        if os.path.exists(f"{path}{suffix}"):
            made(name + suffix, f"ln -s '{path}{suffix}' {name}{suffix}")
    made(f"{name}.gz", f"bgzip -@2 -c '{path}' > {name}.gz")
    made(f"{name}.gz.fai", f"samtools {index} {name}.gz")
    return made(f"{name}.dnz", f"dnz -o {name}.dnz '{path}'"), f"{name}.gz"


def parsed(paths: list[str], format: str) -> Timer:
    """An archive is given by its path, and a .gz as an open file."""

    def parse() -> None:
        for path in paths:
            is_zipped = path.endswith(".gz")
            with gzip.open(path, "rt") if is_zipped else contextlib.nullcontext(path) as handle:
                deque(SeqIO.parse(handle, format), 0)

    return called(parse)


def decoded(archive: str) -> Timer:
    return called(lambda: dnacodecs.decompress_file(archive, os.devnull, 2, overwrite=True))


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

    def one_region(paths: list[str], kind: Callable[[str], pysam.FastaFile]) -> Timer:
        def fetch() -> None:
            for path in paths:
                with kind(path) as file:
                    file.fetch(file.references[0], 100, 1100)

        return called(fetch)

    for count in 40, 400:
        inside = [f"{packed(data.genomes(count))}/{number}.fa" for number in range(40)]
        ours, theirs = one_region(inside, dnacodecs.FastaFile), one_region(zipped, pysam.FastaFile)
        yield from versus(f"A region of each of 40 samples among {count}", ours, "pysam", theirs)
        ours, theirs = parsed(inside, "fasta"), parsed(zipped, "fasta")
        yield from versus(f"`SeqIO.parse` of 40 samples among {count}", ours, "gzip", theirs)


def collections(data: Data) -> Iterator[Row]:
    for count in 40, 400:
        folder, new = data.genomes(count), f"{data.genomes(401)}/400.fa"
        archive = packed(folder)
        ours = shell(f"dnz pack -T2 -a -o out.dnz {new}", f"cp {archive} out.dnz")
        theirs = shell(f"dnz pack -T2 -f -o out.dnz {folder}")
        yield from versus(f"Appending a genome to {count}", ours, "packing all", theirs)
        unpack, clean = f"dnz unpack -T2 {archive} -C copy", "rm -rf copy"
        line = f"dnz run -- true {archive}"
        yield from processes(f"`dnz run -- true` on {count}", line, "unpacking", unpack, clean)
        line = f"dnz repack -T2 -f {archive} --remove 1.fa -o out.dnz"
        by_hand = f"{unpack} && rm copy/1.fa && dnz pack -T2 -f -o out.dnz copy"
        yield from processes(f"`dnz repack` of {count}", line, "unpack, pack", by_hand, clean)
        tar = made(f"{folder}.zst", f"tar -ch {folder} | zstd -3 --long -T2 > {folder}.zst")
        yield from processes(
            f"`dnz -t` of {count}", f"dnz -T2 -t {archive}", "zstd -t", f"zstd -t {tar}"
        )
        line = f"dnz -T2 -l --md5 {archive}"
        yield from processes(
            f"`dnz -l --md5` of {count}", line, "md5sum, plain", f"md5sum {folder}/*"
        )


def regions(data: Data) -> Iterator[Row]:
    for path in data.long_genomes:
        archive, zipped = both_forms(path)
        with pysam.FastaFile(zipped) as file:
            records = [
                one for one in zip(file.references, file.lengths, strict=True) if one[1] > 1000
            ]
        draw = random.Random(0)
        chosen = draw.choices(records, [length for _, length in records], k=20_000)
        starts = [(name, draw.randrange(length - 1000)) for name, length in chosen]
        Path("regions").write_text("".join(f"{name}:{at + 1}-{at + 1000}\n" for name, at in starts))
        ours, theirs = f"dnz faidx -T2 {archive} -r regions", f"samtools faidx {zipped} -r regions"
        yield from processes(
            f"`dnz faidx` of 20,000 regions of {path.name}", ours, "samtools", theirs
        )
        with pyfaidx.Fasta(archive) as mine, pyfaidx.Fasta(zipped) as other:
            timers = [
                called(lambda file=file: [str(file[n][at : at + 1000]) for n, at in starts[:2000]])  # noqa: B023
                for file in (mine, other)
            ]
            yield from versus(
                f"2,000 pyfaidx regions of {path.name}", timers[0], "on bgzip", timers[1]
            )


def annotated(data: Data) -> Iterator[Row]:
    for path in data.annotated:
        archive = made(f"{path.name}.dnz", f"dnz -o {path.name}.dnz '{path}'")
        zipped = made(f"{path.name}.gz", f"bgzip -@2 -c '{path}' > {path.name}.gz")
        yield from whole_file_rows(path, archive, zipped)


def whole_file_rows(path: Path, archive: str, zipped: str) -> Iterator[Row]:
    yield from processes(
        f"`dnz {path.name}`", f"dnz -T2 -c '{path}'", "bgzip", f"bgzip -@2 -c '{path}'"
    )
    theirs = shell(f"bgzip -@2 -dc {zipped}")
    yield from versus(f"`decompress_file` of {path.name}", decoded(archive), "bgzip", theirs)


def exact(data: Data) -> Iterator[Row]:
    for path in data.reads:
        pigz, name = f"pigz -p2 -c '{path}'", f"{path.name}.pigz"
        store = f"dnz -T2 -c --exact {made(f'{name}.gz', f'{pigz} > {name}.gz')}"
        restore = f"dnz -T2 -dc --exact {made(f'{name}.dnz', f'{store} > {name}.dnz')}"
        yield from processes(f"Storing {path.name}.gz exactly", store, "pigz making it", pigz)
        yield from processes(f"Restoring {path.name}.gz", restore, "pigz making it", pigz)


def parity(data: Data) -> Iterator[Row]:
    for path in data.reads:
        archive = made(f"{path.name}.5.dnz", f"dnz --parity 5% -o {path.name}.5.dnz '{path}'")
        plain = both_forms(path)[0]
        made(
            f"{plain}.par2",
            f"cp -L {plain} hurt.{plain}; par2 create -q -r5 {plain}.par2 hurt.{plain}",
        )
        hurt = "dd if=/dev/zero bs=4k seek=100 count=8 conv=notrunc of="
        ours = shell("dnz repair hurt.dnz", f"cp {archive} hurt.dnz; {hurt}hurt.dnz")
        theirs = shell(f"par2 repair -q {plain}.par2", f"rm -f hurt.{plain}.*; {hurt}hurt.{plain}")
        yield from versus(f"`dnz repair` of 32 KiB in {path.name}", ours, "par2", theirs)


def reads(data: Data) -> Iterator[Row]:
    for path in data.reads:
        archive, zipped = both_forms(path)
        yield from whole_file_rows(path, archive, zipped)
        ours, theirs = parsed([archive], "fastq"), parsed([zipped], "fastq")
        yield from versus(f"`SeqIO.parse` of {path.name}", ours, "gzip", theirs)
        names = list(dict.fromkeys(dnacodecs.Archive(archive).names))
        Path("names").write_text("\n".join(random.Random(0).choices(names, k=3000)) + "\n")
        ours = shell(f"dnz faidx -f {archive} -r names")
        theirs = shell(f"samtools fqidx {zipped} -r names")
        yield from versus(f"`dnz faidx` of 3,000 reads of {path.name}", ours, "samtools", theirs)


_ON_GENOMES = calls, start_up, small_files, samples, collections, regions, annotated
GROUPS = {group.__name__: group for group in (*_ON_GENOMES, reads, exact, parity)}


def absolute(path: str) -> Path:
    return Path(path).resolve()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("samples", metavar="GENOMES", type=absolute)
    parser.add_argument("viruses", metavar="VIRUSES", type=absolute)
    for option in ("--reads", "--genomes", "--annotated"):
        parser.add_argument(option, nargs="+", default=[], type=absolute, metavar="FILE")
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=GROUPS)
    parser.add_argument("--scratch", type=Path, help="keep the archives here for the next run")
    arguments = parser.parse_args()
    data = Data(arguments)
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
