"""Collections of genomes: sizes, times beside MBGC, reading one sample, and growth.

python benchmarks/genome_sets.py FOLDER [--ref GENOME] [--levels 3,6,9] [--only sizes,speed]
"""

from __future__ import annotations

import argparse
import filecmp
import functools
import random
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from measure import DNZ, Cost, Row, print_table, race, run, shown

_FETCHES, _FETCHED_SAMPLES = 5000, 20


class Bench:
    def __init__(self, files: list[Path], reference: Path | None, folder: Path) -> None:
        self.files, self.reference, self.folder = files, reference, folder
        self.archive = folder / "all.dnz"
        self._flags: list[str | Path] = ["-T2", *(["--ref", reference] if reference else [])]

    def pack(self, files: list[Path], *flags: str) -> Cost:
        options = *self._flags, "--parity", "0", *(flags or ["-f"])
        return run([DNZ, "pack", *options, "-o", self.archive, *files])

    def size(self) -> int:
        return self.archive.stat().st_size

    def sizes(self, levels: list[int]) -> Iterator[Row]:
        for level in levels:
            packing, back = self.pack(self.files, "-f", f"-{level}"), self.folder / "back"
            unpacking = run([DNZ, "unpack", *self._flags, self.archive, "-C", back])
            if not all(filecmp.cmp(file, back / file.name, shallow=False) for file in self.files):
                raise SystemExit(f"level {level} did not give the files back")
            shutil.rmtree(back)
            costs = (f"{c.seconds:.1f} s, {c.peak_mb:.0f} MB" for c in (packing, unpacking))
            yield [f"dnz -{level}", f"{self.size():,}", *costs]

    def ways(self) -> Iterator[Row]:
        def row(way: str) -> Row:
            return [way, f"{self.size():,}", f"{self.size() / packed - 1:+.1%}"]

        self.pack(self.files)
        packed, half = self.size(), len(self.files) // 2
        yield row("pack")
        self.pack(random.Random(0).sample(self.files, len(self.files)))
        yield row("shuffled")
        self.pack(self.files[:half])
        self.pack(self.files[half:], "--append")
        yield row("half, and the rest appended")
        cat = subprocess.Popen(["cat", *self.files], stdout=subprocess.PIPE)
        with cat, self.archive.open("wb") as out:
            subprocess.run([DNZ, *self._flags], stdin=cat.stdout, stdout=out, check=True)
        yield row("joined, through a pipe")

    def speed(self) -> Iterator[Row]:
        listing, theirs = self.folder / "files.txt", self.folder / "all.mbgc"
        listing.write_text("".join(f"{file}\n" for file in self.files))

        def mbgc_pack() -> float:
            theirs.unlink(missing_ok=True)
            return run(["mbgc", "c", "-t", "2", listing, theirs]).seconds

        def to_folder(*command: str | Path) -> float:
            shutil.rmtree(self.folder / "back", ignore_errors=True)
            (self.folder / "back").mkdir()
            return run([*command, self.folder / "back"]).seconds

        has_peer = shutil.which("mbgc") and not self.reference
        peers = {"mbgc": mbgc_pack if has_peer else None}
        yield from race("pack", lambda: self.pack(self.files).seconds, peers, 7)
        mbgc_unpack = functools.partial(to_folder, "mbgc", "d", "-t", "2", theirs)
        peers = {"mbgc": mbgc_unpack if has_peer else None}
        unpack = DNZ, "unpack", *self._flags, self.archive, "-C"
        try:
            yield from race("unpack", lambda: to_folder(*unpack), peers, 5)
        except subprocess.CalledProcessError as error:
            if error.cmd[0] != "mbgc":
                raise
            yield ["unpack", shown(to_folder(*unpack)), "mbgc", "failed", ""]

    def reading(self) -> Iterator[Row]:
        import dnacodecs

        def sample(file: Path) -> float:
            start = time.perf_counter()
            with dnacodecs.open(self.archive / file.name, reference=self.reference) as opened:
                opened.read()
            return time.perf_counter() - start

        self.pack(self.files)
        for which, at in (("first", 0), ("middle", len(self.files) // 2), ("last", -1)):
            seconds = statistics.median(sample(self.files[at]) for _ in range(7))
            yield [f"open, and read the {which} sample", shown(seconds), "", "", ""]
        if shutil.which("bgzip"):
            yield from self._fetches()

    def _fetches(self) -> Iterator[Row]:
        import pysam

        import dnacodecs

        draw, peers = random.Random(0), {}
        for file in draw.sample(self.files, min(_FETCHED_SAMPLES, len(self.files))):
            run(["bgzip", "-@2", "-c", file], self.folder / f"{file.name}.gz")
            peers[file.name] = pysam.FastaFile(str(self.folder / f"{file.name}.gz"))
        records = [
            (n, *r) for n, f in peers.items() for r in zip(f.references, f.lengths, strict=True)
        ]
        chosen = draw.choices(records, [length for *_, length in records], k=_FETCHES)
        regions = [(n, r, draw.randrange(max(length - 1000, 1))) for n, r, length in chosen]

        def ours() -> float:
            start = time.perf_counter()
            with dnacodecs.Collection(self.archive, reference=self.reference) as samples:
                opened = {name: samples[name] for name in peers}
                for name, record, at in regions:
                    opened[name].fetch(record, at, at + 1000)
            return (time.perf_counter() - start) / _FETCHES

        def theirs() -> float:
            start = time.perf_counter()
            for name, record, at in regions:
                peers[name].fetch(record, at, at + 1000)
            return (time.perf_counter() - start) / _FETCHES

        yield from race("1 kb from any sample", ours, {"pysam on bgzip": theirs})

    def growth(self) -> Iterator[Row]:
        for count in dict.fromkeys(max(len(self.files) // share, 1) for share in (10, 3, 1)):
            cost, size = (
                self.pack(self.files[:count]),
                sum(f.stat().st_size for f in self.files[:count]),
            )
            yield [str(count), f"{cost.seconds / size * 1e9:.1f}", f"{cost.peak_mb:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, metavar="FOLDER", help="or one file")
    parser.add_argument("--ref", type=Path)
    parser.add_argument("--levels", default="3,6,9")
    parser.add_argument("--only", default="sizes,ways,speed,growth,reading")
    arguments = parser.parse_args()
    given = arguments.files.resolve()
    files = sorted(given.iterdir()) if given.is_dir() else [given]
    raced = ["dnz", "Against", "Its time", "Ratio"]
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(files, arguments.ref and arguments.ref.resolve(), Path(folder))
        levels = [int(level) for level in arguments.levels.split(",")]
        tables = {
            "sizes": (["bytes", "pack", "unpack"], bench.sizes(levels)),
            "ways": (["bytes", "over pack"], bench.ways()),
            "speed": (raced, bench.speed()),
            "growth": (["s/GB", "peak MB"], bench.growth()),
            "reading": (raced, bench.reading()),
        }
        for name in arguments.only.split(","):
            print_table([given.name, *tables[name][0]], tables[name][1])


if __name__ == "__main__":
    main()
