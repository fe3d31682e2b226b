"""Simulated texts, and gzip files of them from zlib and from a deliberately odd encoder."""

import io
import random
import struct
import zlib

from dnacodecs.deflate import rebuild, split
from reference_decoder.rfc1951 import FIXED, ORDER, RUNS, Bits, spell, write_header, write_tokens

HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\x03"


class Done:
    """A `submit` that runs its task at once."""

    def __init__(self, function, *arguments):
        self.value = function(*arguments)

    def result(self):
        return self.value


def taken_apart(data, submit=Done, ahead=2):
    segments = list(split(io.BytesIO(data).read, submit, ahead))
    assert sum(segment.size for segment in segments) == len(data)
    return [segment.recipe for segment in segments], b"".join(s.text for s in segments)


def rebuilt(recipes, text, submit=Done, ahead=2):
    return b"".join(rebuild(recipes, io.BytesIO(text).read, submit, ahead))


def reads(size, seed=0):
    rng, text = random.Random(seed), bytearray()
    genome = bytes(rng.choices(b"ACGT", k=30_000))
    while len(text) < size:
        start = rng.randrange(len(genome) - 100)
        qualities = bytes(rng.choices(b"F:,#", [rng.choice([5, 50, 500]), 3, 2, 1], k=100))
        name = b"@run7:%d:%d" % (len(text) // 999, rng.randrange(9999))
        text += b"%s\n%s\n+\n%s\n" % (name, genome[start : start + 100], qualities)
    return bytes(text[:size])


def any_text(rng, size):
    """Reads, noise, runs, short periods, bytes whose hashes collide, and copies."""
    text = b""
    while len(text) < size:
        count, start = rng.randint(1, max(size // 4, 1)), rng.randint(0, len(text))
        text += rng.choice(
            [
                reads(count, rng.random()) if count > 500 else b"N" * count,
                rng.randbytes(count),
                (rng.randbytes(rng.randint(1, 20)) * count)[: min(count, 1500)],
                bytes(rng.choices(b"Aa!Q", k=count)),
                text[start : start + count],
            ]
        )
    return text[:size]


def member(stream, text, header=HEADER):
    return header + stream + struct.pack("<II", zlib.crc32(text), len(text))


def any_header(rng):
    flags, extra = rng.randrange(32), rng.randbytes(rng.choice([0, 6, 300]))
    header = HEADER[:3] + bytes([flags]) + rng.randbytes(6)
    header += struct.pack("<H", len(extra)) + extra if flags & 4 else b""
    for flag in 8, 16:
        header += b"n" * rng.choice([0, 9, 4095, 4096]) + b"\0" if flags & flag else b""
    return header + (struct.pack("<H", zlib.crc32(header) & 0xFFFF) if flags & 2 else b"")


def bgzf(text, size=65280):
    data = b""
    for start in [*range(0, len(text), size), len(text)]:
        stream = zlib.compress(piece := text[start : start + size], wbits=-15)
        header = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0"
        data += member(stream, piece, header + struct.pack("<H", len(stream) + 25))
    return data


def zlib_stream(rng, text):
    """With any of zlib's settings and flushes."""
    settings = rng.randint(0, 9), zlib.DEFLATED, -rng.randint(9, 15), rng.randint(1, 9)
    compressor, stream, start = zlib.compressobj(*settings, rng.choice([0, 0, 1, 2, 3, 4])), b"", 0
    for stop in sorted(rng.choices(range(len(text) + 1), k=rng.choice([0, 1, 9]))):
        stream += compressor.compress(text[start:stop]) + compressor.flush(rng.choice([1, 2, 3, 5]))
        start = stop
    return stream + compressor.compress(text[start:]) + compressor.flush()


def odd_tokens(rng, text, position, stop):
    while position < stop:
        token, wanted = (1, text[position], False), text[position : position + 3]
        floor = max(0, position - rng.choice([1, 40, 32768]))
        source = rng.choice([text.find, text.rfind])(wanted, floor, position + 2)
        if source >= 0 and stop - position >= 3 and rng.random() < 0.9:
            length, longest = 3, min(stop - position, rng.choice([258, rng.randint(3, 258)]))
            while length < longest and text[source + length] == text[position + length]:
                length += 1
            token = length, position - source, length == 258 and rng.random() < 0.5
        yield token
        position += token[0]


def odd_lengths(rng, used, size, limit, is_complete):
    """A random code for the symbols in use and a few more."""
    symbols = sorted({*used, *rng.sample(range(size), rng.choice([2, 2, 9]))})
    depths = [1, 1]
    while len(depths) < len(symbols) + (0 if is_complete else 2):
        at = rng.choice([-1, rng.randrange(len(depths))])
        if depths[at] < limit:
            depths += [depths.pop(at) + 1] * 2
    lengths = dict(zip(symbols, rng.sample(depths, len(symbols)), strict=True))
    return [lengths.get(symbol, 0) for symbol in range(size)]


def odd_runs(rng, lengths):
    at = 0
    while at < len(lengths):
        ahead = bytes(lengths[at:])
        same = len(ahead) - len(ahead.lstrip(ahead[:1]))
        symbols = [16] * (at > 0 and lengths[at - 1] == lengths[at]) + [17, 18] * (not lengths[at])
        symbol = rng.choice([lengths[at], *(s for s in symbols if RUNS[s][0] <= same)])
        least, extra = RUNS.get(symbol, (1, 0))
        yield symbol, (run := rng.randint(least, min(same, least + (1 << extra) - 1)))
        at += run


def odd_tables(rng, tokens, is_complete):
    def cut(lengths, least):
        return lengths[: rng.randint(max(len(bytes(lengths).rstrip(b"\0")), least), len(lengths))]

    used, spare = {symbol for t in tokens for symbol, _, _ in spell(t)}, 0 if is_complete else 2
    literals = odd_lengths(rng, {256, *(s for s in used if s < 288)}, 286 + spare, 15, is_complete)
    distances = odd_lengths(rng, {s - 288 for s in used if s >= 288}, 30 + spare, 15, is_complete)
    literals, distances = cut(literals, 257), cut(distances, 1)
    runs = list(odd_runs(rng, literals + distances))
    precode = odd_lengths(rng, {symbol for symbol, _ in runs}, 19, 7, is_complete)
    return literals, distances, runs, cut([precode[symbol] for symbol in ORDER], 4)


def odd_stream(rng, text, is_complete=True):
    """Every choice that deflate leaves open is random. zlib takes only complete codes."""
    bits, start = Bits(), 0
    stops = sorted(rng.choices([0, len(text), *rng.choices(range(len(text) + 1), k=6)], k=6))
    for number, stop in enumerate([*stops, len(text)]):
        kind = rng.choice([0, 1, 2, 2] if stop - start < 1 << 16 else [1, 2])
        bits.put(2 * kind + (number == len(stops)), 3)
        if kind == 0:
            bits.store(text[start:stop], rng.randrange(128))
        else:
            tokens = list(odd_tokens(rng, text, start, stop))
            tables = odd_tables(rng, tokens, is_complete) if kind == 2 else FIXED
            if kind == 2:
                write_header(bits, *tables)
            write_tokens(bits, tokens, *tables[:2])
        start = stop
    bits.pad(rng.randrange(128))
    return bits.take()


def any_file(rng, size):
    """A file of members that zlib inflates and perhaps other bytes, and its text."""
    data = whole = b""
    for _ in range(rng.choice([1, 1, 2, 5])):
        text = any_text(rng, rng.choice([0, 1, 5, 300, size // 9, size]))
        piece = member(rng.choice([zlib_stream, odd_stream])(rng, text), text, any_header(rng))
        assert zlib.decompress(piece, 31) == text
        data, whole = data + piece, whole + text
    return data + rng.choice([b"", b"", b"\0" * 700, b"\x1f", b"tail" + data[:40]]), whole
