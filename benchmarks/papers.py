"""Reproduce the papers' tables as Markdown, published figures against ours.

    python benchmarks/papers.py DATA [CODEC ...]

DATA holds classic/NAME.fa for each sequence of the classic set, yeast.fa.gz with records chrI to
chrXVI and chrM, and NC_002942.fa.gz. Sizes are whole codec payloads, times are CPU seconds, and
every payload is decoded and compared.
"""

from __future__ import annotations

import argparse
import gzip
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np

from dnacodecs import Codec
from dnacodecs.kernels import U8
from dnacodecs_plugins.dnapack import Arith2, Ctw, DnaPack
from dnacodecs_plugins.du_lz77 import DuLz77, NourSharawi
from dnacodecs_plugins.offline import OffLine
from dnacodecs_plugins.patterncode import PatternCode
from dnacodecs_plugins.sardnacomp import SardnaComp, _regression

# fmt: off
#: Behzadi and Le Fessant, Table 2, in bits a base.
DNAPACK = {
    "CHMPXX": 1.6602, "CHNTXX": 1.6103, "HEHCMVCG": 1.8346, "HUMDYSTROP": 1.9088,
    "HUMGHCSA": 1.039, "HUMHBB": 1.7771, "HUMHDABCD": 1.7394, "HUMHPRTB": 1.7886,
    "MPOMTCG": 1.8932, "PANMTPACGA": 1.8535, "VACCG": 1.7583,
}
#: Apostolico and Lonardi, Table 1, in bytes.
OFFLINE = {
    "chrI": 56_015, "chrII": 201_180, "chrIII": 77_764, "chrIV": 370_796, "chrV": 141_919,
    "chrVI": 67_391, "chrVII": 269_265, "chrVIII": 139_271, "chrIX": 109_303, "chrX": 184_287,
    "chrXI": 165_478, "chrXII": 259_898, "chrXIII": 227_610, "chrXIV": 194_947, "chrXV": 269_921,
    "chrXVI": 233_150,
}
#: The SARDNAComp paper, Table 2, in bits a base.
SARDNACOMP = {
    "CHMPXX": 1.336, "CHNTXX": 1.434, "HEHCMVCG": 1.455, "HUMDYSTROP": 1.483, "HUMGHCSA": 1.435,
    "HUMHBB": 1.437, "HUMHDABCD": 1.438, "HUMHPRTB": 1.465, "MPOMTCG": 1.419, "SCCHRIII": 1.416,
    "VACCG": 1.333,
}
# fmt: on
#: Apostolico and Lonardi, Table 2: a family of sequences, and that family twice, in bytes.
FAMILY, FAMILY_TWICE = 54_317, 65_891
#: Du, Li and Bian, Table 2: the saving on NC_002942, in per cent.
SAVINGS = {DuLz77: 75.02, NourSharawi: 75.41}

_CODES = bytes.maketrans(b"ACGT", bytes(range(4)))
_NOT_BASES = bytes(set(range(256)) - set(b"ACGT"))


class Run(NamedTuple):
    payload: bytes
    bits: float
    encode_seconds: float
    decode_seconds: float

    @property
    def size(self) -> int:
        return len(self.payload)


def read_fasta(path: Path) -> dict[str, U8]:
    """Each record's A, C, G and T."""
    text = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    records = (record.split(b"\n", 1) for record in text.split(b">")[1:])
    return {
        name.decode(): np.frombuffer(lines.upper().translate(_CODES, _NOT_BASES), np.uint8)
        for name, lines in records
    }


def classic(data: Path, name: str) -> U8:
    [bases] = read_fasta(data / "classic" / f"{name}.fa").values()
    return bases


def run(codec: Codec, bases: U8) -> Run:
    decoder = type(codec)()
    decoder.decode(codec.encode(bases[:500]), len(bases[:500]))  # Loads the kernels.
    start = time.process_time()
    payload = codec.encode(bases)
    middle = time.process_time()
    restored = decoder.decode(payload, len(bases))
    end = time.process_time()
    if not np.array_equal(restored, bases):
        raise SystemExit(f"{codec.name} did not give back its input")
    return Run(payload, 8 * len(payload) / len(bases), middle - start, end - middle)


def print_table(heading: str, rows: Iterable[Sequence[str]]) -> None:
    print(f"| {heading} |\n|---|{'--:|' * heading.count('|')}")
    for row in rows:
        print(f"| {' | '.join(row)} |")
    print(flush=True)


def print_with_means(heading: str, rows: dict[str, list[float]], digits: list[int]) -> None:
    means = [fmean(column) for column in zip(*rows.values(), strict=True)]
    print_table(
        heading,
        (
            [name, *(f"{value:.{n}f}" for value, n in zip(values, digits, strict=True))]
            for name, values in (rows | {"Mean": means}).items()
        ),
    )


def dnapack(data: Path) -> None:
    others = [DnaPack(parse=parse, search=True) for parse in ("prefix", "profit")]
    rows = {}
    for name, published in DNAPACK.items():
        bases = classic(data, name)
        searched, plain = run(DnaPack(search=True), bases), run(DnaPack(), bases)
        rows[name] = [published, searched.bits, searched.encode_seconds, plain.bits]
        rows[name] += [plain.encode_seconds, *(run(codec, bases).bits for codec in others)]
    heading = "Bits/base | Published | `search` | s | Default | s | `prefix` | `profit`"
    print_with_means(heading, rows, [4, 4, 1, 4, 2, 4, 4])


def literal_coders(data: Path) -> None:
    codecs = [Arith2(), Ctw()]
    rows = {name: [run(codec, classic(data, name)).bits for codec in codecs] for name in DNAPACK}
    print_with_means("Bits/base | `arith2` | `ctw`", rows, [4, 4])


def offline(data: Path) -> None:
    yeast, rows = read_fasta(data / "yeast.fa.gz"), []
    for name, published in OFFLINE.items():
        first, second, third = (run(OffLine(scheme=n), yeast[name]) for n in (1, 2, 3))
        ours = [f"{third.size:,}", f"{third.size / published - 1:+.1%}"]
        ours += [f"{third.encode_seconds:.2f}", f"{first.size:,}", f"{second.size:,}"]
        rows.append([name, f"{published:,}", *ours])
    print_table("Bytes | Published | Scheme 3 | Change | s | Scheme 1 | Scheme 2", rows)
    _offline_families(data, yeast["chrIV"])
    _offline_heuristics(yeast["chrI"])


def _offline_families(data: Path, chromosome: U8) -> None:
    def row(name: str, once: int, twice: int) -> list[str]:
        return [name, f"{once:,}", f"{twice:,}", f"{twice / once - 1:+.1%}"]

    # The published family is 258 stretches of 800 bases of yeast.
    stretches = np.concatenate([chromosome[5000 * n :][:800] for n in range(258)])
    families = {"258 stretches of chrIV": stretches, "HUMGHCSA": classic(data, "HUMGHCSA")}
    rows = [row("Spor_All, published", FAMILY, FAMILY_TWICE)]
    for name, bases in families.items():
        for label, codec in ("", OffLine()), (", `max_length=100`", OffLine(max_length=100)):
            rows.append(row(name + label, *(run(codec, np.tile(bases, n)).size for n in (1, 2))))
    print_table("Family, bytes | Once | Twice | Growth", rows)


def _offline_heuristics(bases: U8) -> None:
    settings = [("queue", 1), ("queue", 10), ("queue", 256), ("max_length", 100)]
    settings += [("min_occurrences", 4), ("min_length", 16), ("min_length", 2)]
    runs = {f"`{key}={value}`": run(OffLine(**{key: value}), bases) for key, value in settings}
    rows = ([name, f"{ours.size:,}", f"{ours.encode_seconds:.2f}"] for name, ours in runs.items())
    print_table("chrI, scheme 3 | Bytes | s", rows)


def patterncode(data: Path) -> None:
    codecs = [PatternCode(fallback=False), PatternCode()]
    rows = {name: [run(codec, classic(data, name)).bits for codec in codecs] for name in DNAPACK}
    print_with_means("Bits/base | Without the fallback | With it", rows, [4, 4])


def du_lz77(data: Path) -> None:
    [bases] = read_fasta(data / "NC_002942.fa.gz").values()
    rows = []
    for codec, published in SAVINGS.items():
        ours = run(codec(), bases)
        savings = [f"{published}%", f"{1 - ours.size / len(bases):.2%}"]
        speeds = [len(bases) / 1e6 / s for s in (ours.encode_seconds, ours.decode_seconds)]
        rows.append([f"`{codec.name}`", *savings, *(f"{speed:.0f}" for speed in speeds)])
    print_table("NC_002942 | Published saving | Ours | Encode, Mbases/s | Decode, Mbases/s", rows)


def _without_flags(bases: U8, payload: bytes) -> float:
    """The paper's accounting: two bits for each base not predicted, and nothing else."""
    stride, coefficients = payload[0], payload[1 : _regression.ORDER + 2]
    correct = _regression.correct_predictions(_regression.tally(bases, stride), coefficients)
    return 2 * (1 - correct / len(bases))


def sardnacomp(data: Path) -> None:
    rows = {}
    for name, published in SARDNACOMP.items():
        bases = classic(data, name)
        rows[name] = [published]
        for stride in 1, 5:
            ours = run(SardnaComp(stride=stride), bases)
            rows[name] += [_without_flags(bases, ours.payload), ours.bits]
    heading = "Bits/base | Published | Flags left out (not decodable) | True size"
    print_with_means(f"{heading} | `stride=5`, flags left out | `stride=5`, true", rows, [3] * 5)


TABLES: dict[str, Callable[[Path], None]] = {
    "dnapack": dnapack,
    "ctw": literal_coders,
    "offline": offline,
    "patterncode": patterncode,
    "du-lz77": du_lz77,
    "sardnacomp": sardnacomp,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("codecs", nargs="*", help=f"some of {', '.join(TABLES)}; all by default")
    arguments = parser.parse_args()
    if unknown := set(arguments.codecs) - set(TABLES):
        parser.error(f"there is no table for {', '.join(sorted(unknown))}")
    for name in arguments.codecs or TABLES:
        print(f"## {name}\n")
        try:
            TABLES[name](arguments.data)
        except FileNotFoundError as error:
            parser.error(f"{error.filename} is missing")


if __name__ == "__main__":
    main()
