"""Recipes: a gzip file from its text. The table of presets is read from the page."""

import hashlib
import re
import struct
import zlib
from collections import Counter
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

from .arithmetic import ArithmeticDecoder, Cells
from .fields import Fields, reject_if, seen
from .rfc1951 import FIXED, ORDER, RUNS, Bits, spell, write_header, write_tokens

PAGE = Path(__file__).parents[2] / "docs" / "format-recipes.md"
COLUMNS = "name hash bits depth nice lookahead lazy good window near indexed head tail trait"
NONE = (0, 0)


def presets():
    for row in re.findall(r"^\| \d+ \|(.*)\|$", PAGE.read_text().split("## Presets")[1], re.M):
        cells = [int(c) if c.strip().isdigit() else c.strip() for c in row.split("|")]
        yield SimpleNamespace(**dict(zip(COLUMNS.split(), cells, strict=True)))


class Values(Cells):
    def bit(self):
        return self.coder.bit(32768)

    def count(self, *name):
        node = value = 1
        for _ in range(5):
            node = 2 * node + self.flag(name, "width", node)
        for at in range(width := node - 32):
            is_modelled = width < 8 and at < 3
            value = 2 * value + (self.flag(name, width, value) if is_modelled else self.bit())
        return value - 1

    def near(self, expected, *name):
        if not self.flag(*name):
            return expected
        return expected + (-1 if self.flag(name, "sign") else 1) * (1 + self.count(*name))


def hash_of(kind, bits, data):
    x = int.from_bytes(data, "little")
    if kind in ("golden", "product"):
        return x * (0x9E3779B1 if kind == "golden" else 0x1E35A7BD) % 2**32 >> 32 - bits
    if kind == "crc":
        for _ in range(32):
            x = x >> 1 ^ (x & 1) * 0x82F63B78
    elif kind == "pairs":
        for _ in range(2):
            low, high = struct.unpack("<hh", x.to_bytes(4, "little"))
            x = (-6069 * low - 26703 * high) % 2**32
    else:
        shift = int(kind[-1])
        x = data[0] << 2 * shift ^ data[1] << shift ^ data[2]
    return x % 2**bits


def chains(text, kind, bits, width):
    """For each position, the last one before it with the same hash."""
    latest, hashes, earlier = {}, {}, []
    for at in range(len(text) - width + 1):
        if (data := text[at : at + width]) not in hashes:
            hashes[data] = hash_of(kind, bits, data)
        earlier.append(latest.get(hashes[data], -1))
        latest[hashes[data]] = at
    return earlier


class Tokens:
    def __init__(self, preset, text, values):
        self.preset, self.text, self.values = preset, text, values
        self.width = 3 if preset.hash.startswith("shift") else 4
        self.earlier = chains(text, preset.hash, preset.bits, self.width)
        self.triples = chains(text, "product", 15, 3) if preset.trait == "adapts" else None
        self.skipped, self.shortest, self.missed, self.scanned = set(), 3, 0, 0
        self.found, self.floor, self.limit, self.pending = NONE, 0, 0, (0, NONE)

    def skip(self, p, length):
        if length > self.preset.indexed:
            self.skipped.update(range(p + self.preset.head, p + length - self.preset.tail))

    def candidates(self, p):
        source, longest = p, min(258, self.limit - p)
        while (source := self.earlier[source]) >= max(self.floor, p - self.preset.window):
            if source not in self.skipped:
                ours, theirs = (int.from_bytes(self.text[at : at + longest]) for at in (p, source))
                yield longest - ((ours ^ theirs).bit_length() + 7) // 8, p - source

    def search(self, p, least, depth):
        best, least = NONE, max(least, self.width)
        for match in islice(self.candidates(p), depth if p + least <= self.limit else 0):
            if match[0] >= max(least, best[0] + 1):
                best = match
                if match[0] >= min(self.preset.nice, self.limit - p):
                    break
        return best

    def triple(self, p):
        source = self.triples[p]
        is_same = self.text[source : source + 3] == self.text[p : p + 3]
        return (3, p - source) if source >= max(self.floor, p - 32767) and is_same else NONE

    def predict(self, p):
        preset, (at, m) = self.preset, self.pending
        if at > p:
            return NONE
        if at < p:
            m = self.search(p, self.shortest, preset.depth)
            if m == NONE and self.triples and self.shortest == 3 and self.limit - p > 4:
                m = self.triple(p)
            m = NONE if m[0] == 3 and m[1] > preset.near else m
        self.found = m
        if preset.lookahead == "covered":
            return self.covered(p, m)
        if m == NONE or preset.lookahead == "greedy":
            return m
        if preset.lookahead == "backward":
            return self.backward(p, m)
        for k in [] if m[0] >= preset.lazy else [1, 2] if preset.lookahead == "scored2" else [1]:
            if preset.lookahead == "longer":
                n = self.search(p + 1, m[0] + 1, preset.depth >> 2 * (m[0] >= preset.good))
            else:
                n = self.search(p + k, m[0], preset.depth >> k)
                gain = 4 * (n[0] - m[0]) + m[1].bit_length() - n[1].bit_length()
                n = n if gain > 4 * k - 2 else NONE
            if n != NONE:
                self.pending = p + k, n
                return NONE
        return m

    def backward(self, p, m):
        q, text = p + m[0], self.text
        _, (length, distance) = self.pending = q, self.search(q, 4, self.preset.depth)
        while 0 < length < 256 and q > max(p, self.floor + distance):
            if text[q - 1] != text[q - 1 - distance]:
                break
            q, length = q - 1, length + 1
        if q > p + 1:
            return m
        self.pending = q, (length, distance)
        return (length, distance) if q == p else NONE

    def covered(self, p, m):
        self.scanned = max(self.scanned, p - 258, self.floor)
        while self.scanned <= p:
            self.cover = self.search(self.scanned, 8, 1)
            self.scanned += max(self.cover[0], 1)
        own = min(m[0], 8)
        if 0 < own < 8 and self.search(p + 1, own + 1, 1) != NONE:
            own = 0
        if self.scanned - p > max(own, 2):
            return self.scanned - p, self.cover[1]
        return (own, m[1]) if own else NONE

    def correct(self, p, has_guess):
        values, f, adapts = self.values, self.found[0], self.preset.trait == "adapts"
        self.pending = 0, NONE
        if has_guess and values.flag("TOKEN_LITERAL", min(f, 15)):
            self.shortest += adapts and self.shortest <= f < 9
            return NONE
        length = values.near(f, "TOKEN_LENGTH", min(f, 15), has_guess)
        self.shortest = min(self.shortest, length) if adapts else self.shortest
        hops = values.count("TOKEN_HOPS", min(length, 15), length < f, length > f)
        if hops == 0:
            return length, 1 + sum(values.bit() << place for place in reversed(range(15)))
        distances = (d for most, d in islice(self.candidates(p), 4096) if most >= length)
        return length, next(islice(distances, hops - 1, None))

    def read(self, p):
        length, distance = self.predict(p)
        context = min(length, 10) or int(self.found != NONE)
        self.missed = self.values.flag("TOKEN_MISSED", context, self.missed)
        if self.missed:
            length, distance = self.correct(p, length > 0)
        if length == 0:
            return 1, self.text[p], False
        self.skip(p, length)
        return length, distance, length == 258 and self.values.flag("TOKEN_SPELLING")


class Blocks:
    def __init__(self, tokens):
        self.tokens, self.values, self.position = tokens, tokens.values, 32768
        self.size, self.rest, self.context, self.refilled = 131072, 4095, 0, 0

    def start_span(self, end):
        tokens, values, p = self.tokens, self.values, self.position
        n = end - p
        if not values.flag("SPAN_TO_END"):
            n = self.size = values.near(self.size, "SPAN_SIZE")
        if n >= 32768 and values.flag("SPAN_FRESH"):
            seen.add("fresh span")
            tokens.floor = p
        if tokens.preset.trait == "refills" and p - self.refilled >= 32768:
            seen.add("refill")
            self.refilled = p
            tokens.skipped.difference_update(range(p - 32768, p))
        tokens.limit, tokens.pending = p + n, (0, NONE)

    def read_block(self, end):
        tokens, values = self.tokens, self.values
        flags, read = values.near(4, "BLOCK_FLAGS", self.context), []
        seen.update([f"block kind {flags & 6}", *(f"block flag {flags & bit}" for bit in (8, 16))])
        padding = values.near(0, "BLOCK_PADDING") if flags & 6 == 0 or flags & 1 else 0
        if not values.flag("BLOCK_EMPTY", flags & 6):
            if self.position == tokens.limit:
                self.start_span(end)
            n = end
            if not values.flag("BLOCK_TO_FLUSH", self.context == 1):
                self.rest = values.near(self.rest, "BLOCK_REST")
                n = 4096 * values.count("BLOCK_PAGES") + self.rest
            while len(read) < n and (p := self.position) < tokens.limit:
                read.append(tokens.read(p) if flags & 6 else (1, tokens.text[p], False))
                self.position += read[-1][0]
        self.context = 1 if self.position < tokens.limit else flags & 6
        return flags, padding, read

    def read_part(self, size, begins):
        self.tokens.limit, self.tokens.floor = self.position, self.position if begins else 0
        blocks = [self.read_block(end := self.position + size)]
        while not blocks[-1][0] & 32:
            blocks.append(self.read_block(end))
        return blocks


def code_lengths(counts, limit):
    """A node is its weight, its height, and a symbol or two nodes."""
    heap = [None, *((count, 0, symbol) for symbol, count in enumerate(counts) if count)]
    highest = heap[-1][2] if heap[-1] else -1
    while len(heap) < 3:
        highest += 1
        heap.append((1, 0, highest if highest <= 2 else 0))

    def sift(at):
        while (child := 2 * at) < len(heap):
            child += child + 1 < len(heap) and heap[child + 1][:2] <= heap[child][:2]
            if heap[at][:2] <= heap[child][:2]:
                break
            heap[at], heap[child], at = heap[child], heap[at], child

    for at in range((len(heap) - 1) // 2, 0, -1):
        sift(at)
    taken = []
    while len(heap) > 2:
        first, heap[1] = heap[1], heap.pop()
        sift(1)
        taken += first, (second := heap[1])
        heap[1] = first[0] + second[0], max(first[1], second[1]) + 1, (first, second)
        sift(1)
    leaves, over, nodes = Counter(), 0, [(heap[1], 0)]
    for (_, height, content), depth in nodes:
        over += depth > limit
        leaves[min(depth, limit)] += height == 0
        nodes += [(child, depth + 1) for child in content] if height else []
    for _ in range(0, over, 2):
        depth = max(depth for depth in range(limit) if leaves[depth])
        leaves.subtract([depth, limit])
        leaves[depth + 1] += 2
    symbols = [symbol for _, height, symbol in taken if height == 0]
    lengths = dict(zip(symbols, sorted(leaves.elements(), reverse=True), strict=True))
    return [lengths.get(symbol, 0) for symbol in range(len(counts))]


def read_tables(values, tokens):
    def used(k, lengths, least):
        return lengths[: values.near(max(len(bytes(lengths).rstrip(b"\0")), least), "COUNT", k)]

    counts = Counter([256, *(symbol for token in tokens for symbol, _, _ in spell(token))])
    counts = [counts[symbol] for symbol in range(320)]
    literals = used(0, code_lengths(counts[:288], 15), 257)
    lengths, differed, edge = [], False, len(literals)
    for e in literals + used(1, code_lengths(counts[288:], 15), 1):
        lengths.append(values.near(e, "TABLE_LENGTH", (e + 3) // 4, differed))
        differed = lengths[-1] != e
    i, runs = 0, []
    while i < len(lengths):
        ahead = bytes(lengths[i : edge if i < edge else None])
        r = len(ahead) - len(ahead.lstrip(ahead[:1]))
        if r >= 3 and lengths[i] == 0:
            s, r = 18 if r >= 11 else 17, min(r, 138)
        elif r >= 3 and i not in (0, edge) and lengths[i - 1] == lengths[i]:
            s, r = 16, min(r, 6)
        else:
            s, r = lengths[i], 1
        symbol = values.near(s, "TABLE_RUN", "symbol", r > 1)
        runs.append((symbol, values.near(r, "TABLE_RUN", "run", r > 1) if symbol in RUNS else 1))
        i += runs[-1][1]
    expected = code_lengths([sum(s == symbol for s, _ in runs) for symbol in range(19)], 7)
    precode = used(2, [values.near(expected[symbol], "PRECODE") for symbol in ORDER], 4)
    return lengths[:edge], lengths[edge:], runs, precode


def write_block(bits, values, flags, padding, tokens):
    tables = read_tables(values, tokens) if flags & 6 == 4 else FIXED
    if not flags & 8:
        bits.put(flags & 7, 3)
        if flags & 6 == 4:
            write_header(bits, *tables)
    if flags & 6:
        write_tokens(bits, tokens, *tables[:2], ends=not flags & 16)
    else:
        bits.store(bytes(byte for _, byte, _ in tokens), padding)
    if flags & 17 == 1:
        bits.pad(padding)


def read_parts(data):
    verbatim, size = b"", 0
    for _ in range(data.varint()):
        flags = data.byte()
        reject_if(flags > 31, "flags of a part")
        seen.update(f"part flag {flags & 1 << bit}" for bit in range(5))
        verbatim = verbatim if flags & 8 else data.take(data.varint())
        size = size if flags & 16 else data.varint()
        yield flags, verbatim, size


def rebuild(recipes, text):
    output, text, earlier, table = b"", bytes(32768) + text, [], list(presets())
    for data in map(Fields, recipes):
        preset, lead, parts = table[data.byte()], data.byte(), list(read_parts(data))
        seen.add(f"preset {preset.name}")
        total = sum(size for _, _, size in parts)
        tokens = Tokens(preset, text[: 32768 + total], Values(ArithmeticDecoder(data.rest())))
        if parts[0][0] & 3 == 1 and preset.trait != "refills":
            p = 32768
            seen.add("a member goes on")
            while earlier and (p := p - (length := earlier.pop()[0])) >= 0:
                tokens.skip(p, length)
        reader, bits, p = Blocks(tokens), Bits(), 32768
        read = [reader.read_part(size, flags & 2) if flags & 1 else [] for flags, _, size in parts]
        bits.put(lead, lead.bit_length() - 1)
        for (flags, verbatim, size), blocks in zip(parts, read, strict=True):
            for block in blocks:
                write_block(bits, tokens.values, *block)
            body = bits.take()
            if flags & 2 and blocks[-1][0] & 17 == 1:
                body += struct.pack("<II", zlib.crc32(text[p : p + size]), size)
            stated = struct.pack("<H", len(verbatim) + len(body) + 1) if flags & 4 else b""
            output, p = output + verbatim + stated + body, p + size
        earlier = [token for blocks in read for block in blocks for token in block[2]]
        text = text[total:]
    return output


def original(recipe, text):
    """The file that a whole recipe makes of a text."""
    fields, segments = Fields(recipe[:-40]), []
    while fields.left():
        segments.append(fields.take(fields.varint()))
    made = rebuild(segments, text)
    ending = len(made).to_bytes(8, "little") + hashlib.sha256(made).digest()
    reject_if(recipe[-40:] != ending, "the size or hash of a compressed file")
    return made
