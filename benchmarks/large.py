"""Large inputs through pipes, and worst cases beside a real genome. Everything is generated.

python benchmarks/large.py GENOME.fa
"""

from __future__ import annotations

import argparse
import io
import random
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import xxhash
from measure import DNZ, finish, print_table

_PIECE = 6_000_000
_WORST_BASES = 30_000_000


def _bases(count: int, seed: int) -> bytes:
    return random.Random(seed).randbytes(count).translate(b"ACGT" * 64)


def _wrapped(sequence: bytes) -> bytes:
    import numpy as np

    lines = np.frombuffer(sequence, np.uint8).reshape(-1, 60)
    return np.pad(lines, ((0, 0), (0, 1)), constant_values=ord("\n")).tobytes()


def _mutated(sequence: bytes, every: int, seed: int) -> bytes:
    import numpy as np

    changed = np.frombuffer(sequence, np.uint8).copy()
    places = np.random.default_rng(seed).integers(0, len(changed), len(changed) // every)
    changed[places] = np.frombuffer(_bases(len(places), seed), np.uint8)
    return changed.tobytes()


def genome(share: float) -> Iterator[bytes]:
    """3 GB in 25 records: a third of it repeats, and a third is masked."""
    family = _bases(_PIECE // 3, 0)
    for piece in range(round(500 * share)):
        if piece % 20 == 0:
            yield b">chr%d\n" % piece
        yield _wrapped(_mutated(family, 10, piece).lower() + _bases(_PIECE * 2 // 3, piece + 1))


def one_line(share: float) -> Iterator[bytes]:
    yield b">long\n"
    for piece in range(round(720 * share)):  # 4.32 billion bases, which is more than 2^32.
        yield _bases(_PIECE, piece)


def reads(share: float) -> Iterator[bytes]:
    """20 million reads of 100 bases."""
    import numpy as np

    source, count = np.frombuffer(_bases(20_000_000, 0), np.uint8), 50_000
    template = np.frombuffer(b"@run.000000000\n%s\n+\n%s\n" % (bytes(100), bytes(100)), np.uint8)
    for piece in range(round(400 * share)):
        rng, records = np.random.default_rng(piece), np.tile(template, (count, 1))
        numbers = np.arange(piece * count, (piece + 1) * count)[:, None]
        records[:, 5:14] = numbers // 10 ** np.arange(8, -1, -1) % 10 + ord("0")
        windows = np.lib.stride_tricks.sliding_window_view(source, 100)
        records[:, 15:115] = windows[rng.integers(0, len(windows), count)]
        qualities = rng.bytes(100 * count).translate(b"FFFFFFFFFFFFF:,#" * 16)
        records[:, 118:218] = np.frombuffer(qualities, np.uint8).reshape(count, 100)
        yield records.tobytes()


GENERATORS = {"genome": genome, "one line": one_line, "reads": reads}


def generate(name: str, share: float) -> None:
    """Write the text to stdout, and its hash to stderr."""
    digest = xxhash.xxh3_128()
    for piece in GENERATORS[name](share):
        digest.update(piece)
        sys.stdout.buffer.write(piece)
    print(digest.hexdigest(), file=sys.stderr)


def through_pipes(name: str, share: float) -> list[str]:
    """generator | dnz | dnz -d | a reader that stalls for a second after every 256 MiB."""
    start, pipe = time.perf_counter(), subprocess.PIPE
    generator = [sys.executable, __file__, "--generate", name, str(share)]
    source = subprocess.Popen(generator, stdout=pipe, stderr=pipe)
    packer = subprocess.Popen([DNZ, "-T2"], stdin=source.stdout, stdout=pipe)
    unpacker = subprocess.Popen([DNZ, "-d", "-T2"], stdin=packer.stdout, stdout=pipe)
    assert source.stderr and unpacker.stdout
    digest, size = xxhash.xxh3_128(), 0
    while piece := unpacker.stdout.read(1 << 20):
        digest.update(piece)
        size += len(piece)
        time.sleep(size % (256 << 20) == 0)
    if source.stderr.read().decode().strip() != digest.hexdigest():
        raise SystemExit(f"{name} did not come back")
    _, packing, unpacking = (finish(process, start) for process in (source, packer, unpacker))
    rate, peaks = unpacking.seconds / size * 1e9, (packing.peak_mb, unpacking.peak_mb)
    return [name, f"{size / 1e9:.2f}", f"{rate:.1f}", *(f"{peak:.0f}" for peak in peaks)]


def _viruses() -> list[bytes]:
    rng, family = random.Random(0), [_bases(30_000, 0)]
    for number in range(999):
        family.append(_mutated(rng.choice(family), 5000, number))
    return family


def _costs(text: bytes) -> tuple[float, float, float]:
    """Seconds to compress a byte, and to fetch with the default cache and with a small one."""
    import dnacodecs

    def median(work: Callable[[], object]) -> float:
        times = []
        for _ in range(5):
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
        return statistics.median(times)

    blob, rng = dnacodecs.compress(text, threads=2), random.Random(0)
    if dnacodecs.decompress(blob) != text:
        raise SystemExit("a worst case did not come back")
    lengths = dnacodecs.Archive(io.BytesIO(blob)).lengths
    records = rng.choices(range(len(lengths)), lengths, k=5000)
    regions = [(n, at := rng.randrange(lengths[n]), at + 1000) for n in records]

    def fetch(**settings: int) -> list[str]:
        archive = dnacodecs.Archive(io.BytesIO(blob), **settings)  # type: ignore[arg-type]
        return [archive.fetch(*region) for region in regions]

    compress = median(lambda: dnacodecs.compress(text, threads=2)) / len(text)
    return compress, median(fetch), median(lambda: fetch(cache_size=2 * len(blob)))


def worst_cases(real: Path) -> Iterator[list[str]]:
    usual = _costs(real.read_bytes())
    units = (_bases(2 + number % 5, number) for number in range(_WORST_BASES // 300))
    cases = {
        "one base": [b"A" * _WORST_BASES],
        "short tandem repeats": [b"".join((unit * 150)[:300] for unit in units)],
        "one satellite": [_mutated((_bases(171, 0) * 180_000)[:_WORST_BASES], 50, 0)],
        "1,000 viral genomes": _viruses(),
    }
    for name, records in cases.items():
        text = b"".join(b">%d\n%s" % (n, _wrapped(record)) for n, record in enumerate(records))
        yield [name, *(f"{a / b:.2f}" for a, b in zip(_costs(text), usual, strict=True))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("genome", nargs="?", type=Path)
    parser.add_argument("--only", choices=["pipes", "worst"])
    parser.add_argument("--generate", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.generate:
        return generate(arguments.generate[0], float(arguments.generate[1]))
    if arguments.only != "worst":
        rows = (through_pipes(name, share) for name in GENERATORS for share in (0.1, 1))
        print_table(["Input", "GB", "s/GB", "compress, MB", "decompress, MB"], rows)
    if arguments.only != "pipes" and arguments.genome:
        header = [f"Time over {arguments.genome.name}'s", "compress", "fetch", "fetch, small cache"]
        print_table(header, worst_cases(arguments.genome))
    return None


if __name__ == "__main__":
    main()
