"""Collections that grow by appends of any level and content, and are then cut or forged."""

import contextlib
import io
import tempfile
import warnings
from itertools import pairwise
from pathlib import Path

import dnacodecs
import read_samples
from dnacodecs import DnzError, NoRecordsError
from dnacodecs.container.file_table import SMALL_FILE, make_table
from faults import inputs
from faults.forging import member_of, windows_of
from faults.fuzz_links import relative


def any_file(rng, source):
    kind = rng.randrange(6)
    if kind < 2:
        return inputs.any_text(rng, inputs.any_size(rng, 3000))
    if kind == 2:
        genome = read_samples.genome(9000)
        return read_samples.fastq(
            read_samples.pairs(genome, 1300)[(mate := rng.randrange(2))], mate + 1
        )
    text = relative(rng, source)
    return text if kind == 3 else (text * (SMALL_FILE // len(text) + 2))[: SMALL_FILE + kind - 5]


def fuzz_collections(rng, fuzzer):
    source, files = inputs.residues(rng, 20_000), {}
    with tempfile.TemporaryDirectory() as folder:
        reference, path = Path(folder, "ref"), Path(folder, "all.dnz")
        reference.write_bytes(b">ref\n" + source + b"\n")
        for _ in range(rng.randint(1, 4)):
            new = {f"f{len(files) + n}": any_file(rng, source) for n in range(rng.randint(1, 4))}
            for name, text in new.items():
                Path(folder, name).write_bytes(text)
            dnacodecs.pack(
                [Path(folder, name) for name in new],
                path,
                rng.choice([1, 2, 3, 3]),
                options=rng.choice([None, {"window": 100_000}]),
                threads=rng.randint(1, 3),
                append=True,
                reference=rng.choice([None, None, reference]),
            )
            before, files = files, files | new
        joined = b"".join(files.values())
        assert dnacodecs.decompress_file(path, io.BytesIO()).getvalue() == joined
        with dnacodecs.Collection(path, cache_size=rng.choice([0, 1 << 28])) as collection:
            for name in rng.sample([*files], len(files)):
                assert collection[name].read() == files[name]
                with contextlib.suppress(NoRecordsError):
                    fuzzer.check_records(rng, collection[name], files[name])
                fuzzer.outcomes["files"] += 1
        blob = path.read_bytes()
        if before:
            with warnings.catch_warnings(action="ignore"):
                cut = dnacodecs.Collection(
                    io.BytesIO(blob[: -rng.randint(1, 40)]), reference=reference
                )
            assert {name: file.read() for name, file in cut.items()} == before
        forge_bounds(rng, fuzzer, blob, reference)


def forge_bounds(rng, fuzzer, blob, reference):
    """A table may part the text anywhere, at the ends of blocks too."""
    joined = dnacodecs.Collection(io.BytesIO(blob), reference=reference)._whole.read()  # As stored.
    windows, ends = windows_of(blob), [0]
    for block in (block for window, _ in windows for block in window.blocks):
        ends.append(ends[-1] + block.size)
    cuts = sorted({0, len(joined), *rng.choices(ends, k=3), rng.randint(0, len(joined))})
    spans = list(pairwise(cuts)) or [(0, 0)]
    table = make_table(0, 0, [(b"%d" % start, stop - start) for start, stop in spans])
    chunks = [(blob[w.chunk.offset : w.chunk.body_offset], body.tobytes()) for w, body in windows]
    forged = dnacodecs.Collection(
        io.BytesIO(member_of([(table, b""), *chunks])), reference=reference
    )
    for start, stop in spans:
        assert forged[str(start)].read() == joined[start:stop]
        with contextlib.suppress(DnzError):
            fuzzer.use_every_way(rng, forged[str(start)])
