"""Small files that declare huge things, read under a cap on memory and CPU time.

Run as a process, it prints each file's name and what became of it.
"""

import io
import random
import resource
import time

import numpy as np

import dnacodecs
from dnacodecs import Archive, DnzError
from dnacodecs.codecs import registry
from dnacodecs.container import block as kinds
from dnacodecs.container.block import MAX_BLOCK, MODELLED, ZSTD
from dnacodecs.container.chunks import HEADER, INDEX, WINDOW, checksum, footer
from dnacodecs.jit import native
from dnacodecs.kernels import zstd
from dnacodecs.kernels.framed.numbers import encode_numbers
from dnacodecs.kernels.varint import varint
from faults import inputs
from faults.forging import Parts, block_of, chunk_of, member_of, parts_of, windows_of
from faults.processes import PATIENCE

MOST_MEMORY = 1 << 29
#: Zeroed arrays are reserved whole, and cost nothing until they are touched.
MOST_RESERVED = 8 << 30
MOST_FOR_NAMES = 256_000_000
MOST_SECONDS = 5
HUGE = varint(2**62)
TEXT = b">s\n" + inputs.repetitive(random.Random(5), 3000)


def with_streams(block, streams, codec=("twobit", 1), payload=b"", copies=1):
    parts = Parts(codec, payload, [block], [{}])
    for kind, arguments in streams.items():
        parts.put(0, kind, *arguments)
    parts.blocks, parts.streams = parts.blocks * copies, parts.streams * copies
    return member_of([parts.chunk()])


def with_bases(codec, payload, count):
    size = min(count, MAX_BLOCK // 2)
    streams = {kinds.LAYOUT: [b"\x02\x00" + varint(size)], kinds.NAMES: [b"\n"]}
    return with_streams(block_of(size + 1, size, size, 1), streams, codec, payload, count // size)


def container_bombs():
    head = b"\x06twobit\x01"
    yield "head size", HEADER + b"W" + HUGE + b"\0" + bytes(99)
    yield "largest head", HEADER + b"W" + varint(2**26) + b"\0" + bytes(99)
    yield "body size", HEADER + b"W\x01" + HUGE + bytes(99)
    yield "page size", HEADER + b"W\x01\x01" + HUGE + bytes(99)
    prefix, _ = chunk_of(ord("x"), b"", bytes(9))
    fields = b"x\0" + varint(2**31) + b"\x18" + bytes(4 * 128)
    yield "largest body", HEADER + fields + checksum(fields) + prefix
    yield "codec name", member_of([chunk_of(WINDOW, HUGE)])
    yield "blocks", member_of([chunk_of(WINDOW, head + HUGE)])
    yield "block size", with_streams(block_of(2**40), {})
    yield "records", with_streams(block_of(9, records=2**40), {kinds.NAMES: [b"\n"]})
    yield "bases", with_bases(("twobit", 1), b"\0", 2**31)
    yield "index size", HEADER + chunk_of(INDEX, bytes(4))[0] + footer(2**32 - 1)
    yield "listed prefix", member_of([], lambda check: check + HUGE + b"\0")
    yield "listed body", member_of([], lambda check: check + b"\x09" + HUGE)
    yield "empty listed chunks", member_of([], lambda check: check + bytes(2000))


def stream_bombs():
    most, zeros = MAX_BLOCK, zstd.compress(bytes(1 << 24), 1)
    block, header = block_of(most, most - 9, 0, 1), {kinds.NAMES: [b"\n"]}
    yield "stream size", with_streams(block, {kinds.TEXT: [zeros, ZSTD, 2**40]})
    yield "Zstandard output", with_streams(block_of(9), {kinds.TEXT: [zeros, ZSTD, 9]})
    wide = b"\x00\xf8\x49\0\0" + bytes(9)
    yield "Zstandard window", with_streams(block_of(9), {kinds.TEXT: [wide, ZSTD, 9]})
    lines = b"\x02\x11" + varint(2**27 - 1) * 2
    yield "lines", with_streams(block_of(99, records=1), header | {kinds.LAYOUT: [lines * 9]})
    run = {kinds.GAPS: [b"\0"], kinds.RUNS: [varint(2**34)], kinds.SYMBOLS: [b"N"]}
    yield "run", with_streams(block, header | run)
    rows = varint(most - 9) + b"\x03ACGT" + bytes(9)
    yield "alignment", with_streams(block, header | {kinds.RESIDUES: [rows, MODELLED, most - 9]})
    for size in (2**22, 3 * most):
        yield (
            "mixed layout",
            with_streams(block_of(most), header | {kinds.LAYOUT: [b"\0zz", MODELLED, size]}),
        )
    for count in (2**19, 2**24):
        runs = {kinds.GAPS: [b"zz", MODELLED, 9], kinds.LAYOUT: [b"\x12\x10" + varint(most - 9)]}
        runs[kinds.SYMBOLS] = [zstd.compress(bytes(count), 1), ZSTD, count]
        yield "mixed runs", with_streams(block, header | runs)
    half = MAX_BLOCK // 2 - 9
    read = header | {
        kinds.LAYOUT: [b"\x12\x10" + varint(half) + b"\x14\x16"],
        kinds.GAPS: [b"\0"],
        kinds.RUNS: [varint(half - 1)],
        kinds.SYMBOLS: [b"N"],
    }
    counts = b"\x02\x01AB\1\1\1\0" + (2**31).to_bytes(8, "little") * 2
    tables = b"\x04\x01AB\1\1\1\1\1\0\0\1\0\0\0\1\1\1\1\0" + varint(2**20) + b"\x40" + bytes(128)
    for model in (counts, b"\x03\x01AB\1\1zz", tables, b"\x05\x01AB\1\1\x40\x12zz"):
        streams = read | {kinds.QUALITIES: [model, MODELLED, half]}
        reads = block_of(2 * half + 6, half, 0, 1, kinds.FASTQ)
        yield f"quality model {model[0]}", with_streams(reads, streams)


def name_bombs():
    """Each form, with all of its parts as large as it accepts."""

    def columns(size):
        fields = min(size, 2**23)
        counts = varint(fields) + varint(size + fields) + varint(fields)
        return b"\x01" + counts + b"\x01\x04" + b"\x01x" + b"\x0f\0" + b"\x01\x01" * 7

    def newlines(size):
        return b"\x41\x01\n" * bool(size)

    def mates(own, tails, inner):
        sizes = varint(2**22) + varint(own) + varint(tails)
        return b"\x42\0" + sizes + newlines(own) + inner(tails) + b"\x01\x79"

    def shorthand(text, uuids, inner):
        return b"\x44" + varint(text) + varint(uuids) + inner(text) + b"\0\0" + b"\x01\x01" * 12

    most, half = MAX_BLOCK, MAX_BLOCK // 2
    for name, payload, size in [
        ("fields", b"\x01" + HUGE * 3, most),
        ("numbers", b"\x01" + varint(most) + b"\0" + varint(most) + b"\x01\x05\x08\0", most),
        ("columns", columns(most), most),
        ("run", newlines(most), most),
        ("mates", mates(half, half, newlines), most),
        ("mates, all their own", mates(most - 1, 1, newlines), most),
        ("mates in columns", mates(half, half, columns), most),
        ("tails in columns", mates(0, most, columns), most),
        ("shorthand", shorthand(2**23, 2**19, newlines), 2**24),
        ("shorthand in columns", shorthand(2**24, 0, columns), 2**24),
        ("too much shorthand", shorthand(most, 0, columns), most),
        ("spelled", b"\x45\x03\0zz", 2**23),
        ("too much spelled", b"\x45\x03\0zz", most),
    ]:
        streams = {kinds.LAYOUT: [b"\x12"], kinds.NAMES: [payload, MODELLED, size]}
        yield f"names: {name}", with_streams(block_of(size, records=1), streams)


def codec_bombs():
    for name in registry.installed().names():
        parts = parts_of(*windows_of(dnacodecs.compress(TEXT, codec=name))[0])
        for bits in (24, 30):
            yield (
                f"{name} told of 2^{bits} bases",
                with_bases(parts.codec, parts.payload, 1 << bits),
            )
    tables = encode_numbers(np.ones(256, np.int32))
    for name, payload in {
        "frames": b"\x05\0" + varint(len(tables)) + tables,
        "tables": b"\x10\xff" + varint(len(tables)) + tables,
        "size of tables": b"\x10\0" + HUGE,
    }.items():
        yield name, with_bases(("twobit", 1), payload, 1 << 30)
    repeat = parts_of(*windows_of(dnacodecs.compress(TEXT))[0])
    yield "depth", with_bases(repeat.codec, b"\xff" + repeat.payload[1:], 3000)


def read_by_index(blob):
    with Archive(io.BytesIO(blob), threads=1) as archive:
        return archive.read()


def read_in_order(blob):
    return dnacodecs.decompress(blob, threads=1)


def cap(kind, most):
    resource.setrlimit(kind, (int(most), resource.getrlimit(kind)[1]))


def allow(seconds, reserved=MOST_RESERVED):
    """Cap what the process may use from now on."""
    cap(resource.RLIMIT_CPU, seconds + time.process_time())
    with open("/proc/self/statm") as file:
        cap(resource.RLIMIT_AS, reserved + int(file.read().split()[0]) * resource.getpagesize())


def peak_memory():
    with open("/proc/self/status") as file:
        return next(int(line.split()[1]) << 10 for line in file if line.startswith("VmHWM"))


def outcome(read, blob):
    allow(MOST_SECONDS)
    before = peak_memory()
    try:
        read(blob)
    except DnzError as error:
        return f"refused: {error}" if peak_memory() - before < MOST_MEMORY else "too much memory"
    except MemoryError:
        return "out of memory"
    return "accepted"


def outcome_in_little_memory(read, blob):
    """The first attempt loads the kernels."""
    outcome(read, blob)
    allow(MOST_SECONDS, MOST_FOR_NAMES)
    try:
        read(blob)
    except DnzError as error:
        return f"refused: {error}"
    except MemoryError:
        return "out of memory"
    return "accepted"


def main():
    bombs = [*container_bombs(), *stream_bombs(), *codec_bombs()]
    native.compile_listeners.append(lambda: allow(PATIENCE))
    for name, blob in bombs:
        assert len(blob) < 5000, name
        for read in (read_in_order, read_by_index):
            print(name, end=": ", flush=True)
            compiled, result = native.compiled_count(), outcome(read, blob)
            # Compiling lifts the caps, so that attempt does not count.
            print(result if native.compiled_count() == compiled else outcome(read, blob))
    for name, blob in name_bombs():
        for read in (read_in_order, read_by_index):
            print(f"{name}: {outcome_in_little_memory(read, blob)}")


if __name__ == "__main__":
    main()
