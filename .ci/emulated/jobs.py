"""Decode every stored archive, then compress at every level, and print a digest of each result.

    python jobs.py INPUTS KERNELS [LEVEL...]

The file KERNELS gets a list of the kernels that ran. With levels, only the genome is compressed.
"""

import hashlib
import platform
import sys
import tempfile
from pathlib import Path

import dnacodecs
import stored_archives
from dnacodecs.jit import keys, native

#: For each job, its files and its reference. Several files make a collection.
JOBS = {
    "genome": (["genome.fa"], None),
    "population": (["population.fa"], None),
    "sample": (["sample.fa"], "genome.fa"),
    "collection": (["strain0.fa", "strain1.fa", "strain2.fa"], None),
    "pairs": (["short_1.fq", "short_2.fq"], None),
    "mapped": (["short_1.fq"], "source.fa"),
    "long": (["long.fq"], None),
    "annotated": (["notes.genbank", "notes.embl", "notes.gff", "proteins.faa"], None),
    "gzip": (["long1.fq.gz", "long6.fq.gz", "long9.fq.gz"], None),
}


def decode_stored() -> None:
    for name, expected in stored_archives.MANIFEST.items():
        if stored_archives.describe(name) != expected:
            sys.exit(f"{name} does not decode to what the manifest says")
        print(name, "decodes", flush=True)


def compress(folder: Path, job: str, level: int) -> None:
    names, reference = JOBS[job]
    paths, reference = [folder / name for name in names], reference and folder / reference
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "x.dnz")
        if len(paths) > 1:
            dnacodecs.pack(paths, path, level, threads=1, exact=True, parity=5)
            with dnacodecs.Collection(path) as files:
                original = files.open_original if job == "gzip" else lambda name: files[name]
                back = [original(name).read() for name in files]
        else:
            dnacodecs.compress_file(paths[0], path, level, threads=1, reference=reference)
            back = [dnacodecs.decompress(path.read_bytes(), 1, reference=reference)]
        blob = path.read_bytes()
    if back != list(map(Path.read_bytes, paths)):
        sys.exit(f"{job} does not come back from level {level}")
    print(job, level, len(blob), hashlib.sha256(blob).hexdigest(), flush=True)


def main(folder: str, kernels: str, *levels: str) -> None:
    if not levels:
        decode_stored()
    for level in map(int, levels or range(1, 10)):
        for job in ["genome"] if levels else JOBS:
            compress(Path(folder), job, level)
    ran = [f"{kernel.__module__} {keys.entry_name(kernel)}\n" for kernel in native._entries]
    Path(kernels).write_text("".join(ran))
    compiled = native.compiled_count()
    print(f"{platform.machine()} ran {len(ran)} kernels, and compiled {compiled}", file=sys.stderr)


if __name__ == "__main__":
    main(*sys.argv[1:])
