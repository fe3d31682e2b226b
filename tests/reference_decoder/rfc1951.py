"""Writes deflate's bits. A token is (1, byte, False), or (length, distance, is spelled long)."""

import struct

ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15]
#: The shortest run of a precode symbol, and its extra bits.
RUNS = {16: (3, 2), 17: (3, 3), 18: (11, 7)}
FIXED = [8] * 144 + [9] * 112 + [7] * 24 + [8] * 8, [5] * 32


class Bits:
    def __init__(self):
        self.data, self.waiting, self.count = bytearray(), 0, 0

    def put(self, value, count):
        self.waiting |= value % (1 << count) << self.count
        self.count += count
        while self.count >= 8:
            self.data.append(self.waiting & 255)
            self.waiting, self.count = self.waiting >> 8, self.count - 8

    def pad(self, value):
        self.put(value, -self.count % 8)

    def store(self, data, padding):
        self.pad(padding)
        self.data += struct.pack("<HH", len(data), len(data) ^ 0xFFFF) + data

    def take(self):
        data, self.data = bytes(self.data), bytearray()
        return data


def spell(token):
    """Its symbols, each with its extra bits and their number. Distances count from 288."""
    length, distance, is_long = token
    if length == 1:
        return [(distance, 0, 0)]
    bits, more = ((length - 3) >> 3).bit_length(), ((distance - 1) >> 2).bit_length()
    first = 257 + 4 * bits + ((length - 3) >> bits), length - 3, bits
    second = 288 + 2 * more + ((distance - 1) >> more), distance - 1, more
    return [(285, 0, 0) if length == 258 and not is_long else first, second]


def codes(lengths, first=0):
    found, used = {}, 0
    for length, symbol in sorted((n, symbol) for symbol, n in enumerate(lengths) if n):
        found[first + symbol] = int(f"{used:015b}"[:length][::-1], 2), length
        used += 1 << 15 - length
    return found


def write_header(bits, literals, distances, runs, precode):
    """`precode` has the lengths that are written, in their order."""
    bits.put(len(literals) - 257, 5)
    bits.put(len(distances) - 1, 5)
    bits.put(len(precode) - 4, 4)
    for length in precode:
        bits.put(length, 3)
    table = codes([[*precode, *[0] * 19][ORDER.index(symbol)] for symbol in range(19)])
    for symbol, run in runs:
        least, extra = RUNS.get(symbol, (1, 0))
        bits.put(*table[symbol])
        bits.put(run - least, extra)


def write_tokens(bits, tokens, literals, distances, ends=True):
    table = codes(literals) | codes(distances, 288)
    for token in tokens:
        for symbol, extra, count in spell(token):
            bits.put(*table[symbol])
            bits.put(extra, count)
    if ends:
        bits.put(*table[256])
