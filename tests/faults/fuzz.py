"""Fuzzes dnacodecs. From tests/: NUMBA_BOUNDSCHECK=1 python -m faults.fuzz TARGET SEEDS [CODEC ...]

SEEDS is a count, or FIRST:STOP. Each seed is printed before it runs, since a bad access traps.
"""

import contextlib
import faulthandler
import io
import random
import sys
import tempfile
import warnings
from collections import Counter
from types import SimpleNamespace

import numpy as np

import dnacodecs
from dnacodecs import CorruptError, DnzError, NoRecordsError
from dnacodecs.codecs import registry
from dnacodecs.codecs.calls import decode_bases
from dnacodecs.container.block import PLAIN
from dnacodecs.container.chunks import INDEX, WINDOW
from dnacodecs.formats import utf16
from dnacodecs.kernels.framed.numbers import decode_numbers, encode_numbers
from dnacodecs.kernels.packing import unpack
from dnacodecs.kernels.varint import Cursor, varint
from faults import inputs
from faults.forging import chunk_of, mangled, member_of, parts_of, windows_of
from faults.fuzz_collections import fuzz_collections
from faults.fuzz_links import fuzz_links
from faults.fuzz_reads import fuzz_reads
from faults.inputs import any_size

#: Ends a hang. It allows for compiling on a busy machine.
PATIENCE = 600
ATTEMPTS = 30
TOKEN_TABLES = {"twobit": 0, "repeat": 14}
QUICK = {"sardnacomp": {"generations": 2}}
outcomes = Counter()


def any_options(rng, codec):
    options = dict(QUICK.get(codec, {}))
    for name, option in registry.installed().newest(codec).options().items():
        if name in options or rng.random() < 0.4:
            continue
        if option.choices:
            options[name] = rng.choice(option.choices)
        elif isinstance(option.default, bool):
            options[name] = rng.random() < 0.3
        elif name in ("effort", "depth"):
            options[name] = rng.randint(option.low, option.high)
    return options


def any_range(rng, size):
    start = rng.randrange(size + 1)
    return start, min(size, start + any_size(rng, size + 1))


def any_archive(rng, codecs, most):
    codec, size = rng.choice(codecs), rng.choice([any_size(rng, most), rng.randrange(most // 8)])
    text, options = inputs.any_text(rng, size), any_options(rng, codec)
    if rng.random() < 0.1:
        text = text.decode("utf-8", "replace").encode(rng.choice(["utf-16", "utf-16-be"]))
    if rng.random() < 0.5:
        options["window"] = (
            len(text) // (24 if codec in TOKEN_TABLES else 3) + 1 + any_size(rng, 999)
        )
    level, threads = rng.choice([1, 2, 3, 6, 7]), rng.choice([1, 1, 3])
    return text, dnacodecs.compress(text, level, codec, options, threads)


@contextlib.contextmanager
def opened(rng, blob, cache_size, reference=None):
    """From memory or from a file, which kernels read for themselves."""
    with tempfile.TemporaryFile() if rng.random() < 0.5 else io.BytesIO() as file:
        file.write(blob)
        file.seek(0)
        with dnacodecs.Archive(file, cache_size=cache_size, reference=reference) as archive:
            yield archive


def check_records(rng, archive, text):
    if encoding := archive._store.blocks[0].encoding if text else 0:
        text = b"".join(utf16.narrowed(text, encoding))
    records = inputs.records_of(text, archive.format == "fastq")
    assert archive.headers == [header.decode("utf-8", "surrogateescape") for header, *_ in records]
    assert archive.lengths == [len(sequence) for _, sequence, _ in records]
    for number in rng.choices(range(len(records)), k=12) if records else ():
        _, sequence, qualities = records[number]
        start, stop = any_range(rng, len(sequence))
        assert archive.fetch(number, start, stop).encode("latin-1") == sequence[start:stop]
        assert archive.fetch_batch(number, [start], stop - start).tobytes() == sequence[start:stop]
        assert archive.index(archive.names[number]) == archive.names.index(archive.names[number])
        if archive.format == "fastq":
            found = archive.fetch_qualities(number, start, stop)
            assert found.encode("latin-1") == qualities[start:stop]
        outcomes["regions"] += 1


def fuzz_texts(rng, codecs):
    """Any text comes back, and its regions are slices of it."""
    text, blob = any_archive(rng, codecs, 40_000)
    assert dnacodecs.decompress(blob) == text
    with opened(rng, blob, rng.choice([0, 1 << 28])) as archive:
        with contextlib.suppress(NoRecordsError):
            check_records(rng, archive, text)
        for start, stop in (any_range(rng, len(text)) for _ in range(3)):
            assert archive.read(start, stop) == text[start:stop]
    outcomes["round trips"] += 1


def use_every_way(rng, archive):
    def fetch_some(fetch):
        for number in rng.choices(range(len(archive)), k=3) if len(archive) else ():
            start, stop = any_range(rng, min(archive.length(number), 100_000))
            assert len(fetch(number, start, stop)) == stop - start
            archive.text_range(number), archive.header(number)

    for use in (
        lambda: (archive.names, archive.lengths, archive.partitions(), "r1" in archive),
        lambda: fetch_some(archive.fetch),
        lambda: fetch_some(archive.fetch_qualities),
        lambda: archive.read(*any_range(rng, min(archive.size, 100_000))),
        lambda: list(archive.fai()),
    ):
        with contextlib.suppress(DnzError):
            use()
            outcomes["reads of forged archives"] += 1


def forge_window(rng, window, body):
    parts, kind = parts_of(window, body), rng.randrange(11)
    number = rng.randrange(len(parts.blocks))
    block = parts.blocks[number]
    stream = rng.choice([*block.streams] * 9 + [rng.randrange(10)])
    listed = block.streams.get(stream)
    if kind == 0:
        head = mangled(rng, bytes(window.chunk.head))
        return chunk_of(rng.choice([WINDOW] * 9 + [INDEX, ord("x")]), head, body.tobytes())
    if kind == 1:
        parts.payload = mangled(rng, parts.payload)
    elif kind == 2 and not rng.randrange(7):
        parts.blocks[number] = block._replace(format=rng.choice(list(type(block.format))))
    elif kind == 2:
        field = rng.choice(["size", "residues", "bases", "records", "entry", "exit"])
        field = rng.choice([field, "narrow_size"]) if block.encoding else field
        value = getattr(block, field) + rng.choice([-1, 1, 2, -64, 64])
        block = block._replace(**{field: rng.randrange(3) if value < 3 else value})
        if block.parsed_size >= block.residues >= block.bases and max(block[1:3]) < 4:
            parts.blocks[number] = block
    elif kind == 10:
        size = 1 + any_size(rng, 99 * block.size) // rng.choice([1, 9999])
        residues = min(block.residues, size)
        bases = min(block.bases, residues)
        parts.blocks[number] = block._replace(size=size, residues=residues, bases=bases)
    elif listed is None:
        parts.put(number, stream, rng.randbytes(rng.randrange(9)))
    elif kind < 7 and listed.method != PLAIN:
        size = max(listed.size + rng.choice([0, 0, 0, 0, -1, 1, 99]), 0)
        parts.put(number, stream, mangled(rng, parts.streams[number][stream]), listed.method, size)
    else:
        parts.put(number, stream, mangled(rng, parts.decoded(number, stream)))
    return parts.chunk()


def fuzz_archives(rng, codecs):
    """Behind valid checksums, a changed archive gives its own text or a `DnzError`."""
    text, blob = any_archive(rng, codecs, 16_000)
    windows = windows_of(blob)[:3]
    pairs = [parts_of(*window).chunk() for window in windows]
    for _ in range(ATTEMPTS if windows else 0):
        at = rng.randrange(len(windows))
        changed = [*pairs[:at], forge_window(rng, *windows[at]), *pairs[at + 1 :]]
        forged = member_of(changed)
        if rng.random() < 0.05:
            forged = member_of(pairs, lambda head: mangled(rng, head))
        try:
            found = dnacodecs.decompress(forged, 1)
        except DnzError:
            outcomes["refused"] += 1
        else:
            assert text.startswith(found) or changed[at][0][0] != WINDOW
            outcomes["harmless"] += 1
        with (
            contextlib.suppress(DnzError),
            opened(rng, forged, 0) as a,
        ):
            use_every_way(rng, a)


def with_other_tables(rng, codec, payload, count):
    """A framed payload whose frames still fill it, but which decode to other symbols."""
    cursor = Cursor(payload, "the payload")
    front = bytes(cursor.take(2 + (codec == "repeat")))
    roots = 256 * (TOKEN_TABLES[codec] + (1 << front[-1]))
    coded = np.frombuffer(cursor.take(cursor.varint()), np.uint8)
    numbers = decode_numbers(coded, roots + -(-count >> front[-2]))
    for _ in range(rng.choice([1, 3, 30])):
        at = rng.randrange(roots)
        numbers[at : min(at + any_size(rng, 256), roots)] = rng.choice(
            [0, any_size(rng, 2**18 - 1)]
        )
    coded = encode_numbers(numbers)
    return front + varint(len(coded)) + coded + cursor.rest()


def regions_of(rng, codec, data, count):
    """(start, stop, bases) from a range decoder, which is given only the pages that it asks for."""
    visible, loaded = np.full(len(data), 0xA5, np.uint8), np.zeros(len(data) // 16 + 1, np.uint8)

    def load(ranges):
        for start, stop in ranges:
            for page in range(start >> 4, (stop + 15) >> 4 if start < stop else 0):
                visible[16 * page : 16 * page + 16] = data[16 * page : 16 * page + 16]
                loaded[page] = 1

    payload = SimpleNamespace(data=visible, loaded=loaded, origin=0, page_bits=4, load=load)
    ranges = codec.range_decoder(payload, count)
    for start, stop in (any_range(rng, count) for _ in range(8 if ranges else 0)):
        if start < stop and (found := ranges.read(start, stop)):
            yield start, stop, unpack(found[0], found[1], found[1] + stop - start)


def fuzz_codecs(rng, codecs):
    """Bases come back, and a changed payload gives the same bases by region as it does whole."""
    name = rng.choice(codecs)
    options = any_options(rng, name)
    count = 1 + rng.choice([any_size(rng, 150_000 if name in TOKEN_TABLES else 4000), 2500])
    if name == "twobit" and rng.random() < 0.6:  # Only a full window has plain frames.
        options["window"] = count
    codec = registry.installed().newest(name)(**options)
    letters = inputs.repetitive(rng, count).translate(bytes.maketrans(b"ACGT", b"\0\1\2\3"))
    bases = np.frombuffer(letters, np.uint8)
    payload = codec.encode(bases)
    assert np.array_equal(codec.decode(payload, count), bases)
    for start, stop, found in regions_of(rng, codec, np.frombuffer(payload, np.uint8), count):
        assert np.array_equal(found, bases[start:stop])
        outcomes["regions"] += 1
    for _ in range(ATTEMPTS):
        is_retabled = name in TOKEN_TABLES and payload[0] < 128 and rng.random() < 0.3
        forged = with_other_tables(rng, name, payload, count) if is_retabled else payload
        data = np.frombuffer(forged if is_retabled else mangled(rng, payload), np.uint8)
        told = rng.choice([count] * 9 + [count + 1, max(count - 1, 1), 1 + any_size(rng, 9999)])
        whole = None
        with contextlib.suppress(CorruptError):
            codec.decode_memory(data, told)
            whole = unpack(decode_bases(name, codec.version, data, told), 0, told)
        outcomes["refused" if whole is None else "decoded"] += 1
        with contextlib.suppress(CorruptError):
            for start, stop, found in regions_of(rng, codec, data, told):
                assert whole is None or np.array_equal(found, whole[start:stop])


TARGETS = {"texts": fuzz_texts, "archives": fuzz_archives, "codecs": fuzz_codecs}
TARGETS["links"] = lambda rng, _: fuzz_links(rng, sys.modules[__name__])
TARGETS["reads"] = lambda rng, _: fuzz_reads(rng, sys.modules[__name__])
TARGETS["collections"] = lambda rng, _: fuzz_collections(rng, sys.modules[__name__])


def main(target, seeds, *codecs):
    faulthandler.enable()
    warnings.simplefilter("ignore", dnacodecs.DuplicateNameWarning)
    for seed in range(*map(int, seeds.split(":"))):
        print("seed", seed, flush=True)
        faulthandler.dump_traceback_later(PATIENCE, exit=True)
        TARGETS[target](random.Random(seed), codecs or registry.installed().names())
    print(dict(outcomes))


if __name__ == "__main__":
    main(*sys.argv[1:])
