"""Framed payloads: numbers, tables and a frame's stream."""

from bisect import bisect_right
from itertools import accumulate

from .arithmetic import ArithmeticDecoder
from .fields import Fields, reject_if, seen


def numbers(code, count):
    coder, known = ArithmeticDecoder(code), {}

    def bit(context):
        p, uses = known.get(context, (32768, 0))
        found = coder.bit(p)
        p = (p + (((65472 if found else 64) - p) >> (1 + uses))) & ~7
        known[context] = p, min(uses + 1, 5)
        return found

    values, before = [], 0
    for _ in range(count):
        length = 0
        while length < 18 and bit(("length", before, length)):
            length += 1
        value = min(length, 1)
        for _ in range(length - 1):
            value = 2 * value + bit(("value", length, value if value < 64 else 0))
        values.append(value)
        before = length
    return values


def starts(roots):
    """Return the 257 running sums of a table's frequencies."""
    weights = [root * root for root in roots]
    total = sum(weights)
    if total == 0:
        return [0] + [4096] * 256
    frequency = [max((w * 4096 + total // 2) // total, min(w, 1)) for w in weights]
    excess = sum(frequency) - 4096
    while excess:
        largest = max(frequency)
        for s in range(256):
            if excess and 2 * frequency[s] > largest:
                step = 1 if excess > 0 else -1
                frequency[s] -= step
                excess -= step
    return [0, *accumulate(frequency)]


class Frame:
    def __init__(self, payload, start, end, data):
        self.payload, self.start, self.end = payload, start, end
        self.words = [data[at] | data[at + 1] << 8 for at in range(0, len(data), 2)]
        self.x = 0
        self.refill()
        self.refill()

    def refill(self):
        if self.x < 32768 and self.words:
            self.x = self.x << 16 | self.words.pop()

    def symbol(self, table):
        start, slot = self.payload.tables[table], self.x % 4096
        s = bisect_right(start, slot) - 1
        self.x = (start[s + 1] - start[s]) * (self.x >> 12) + slot - start[s]
        self.refill()
        return s

    def bits(self, n):
        value = self.x % 2**n
        self.x >>= n
        self.refill()
        return value

    def literals(self, count):
        """Read the literals, which end the frame."""
        bases, previous = [], 0
        for _ in range(-(-count // 4)):
            context = previous >> (8 - self.payload.context_bits)
            previous = self.symbol(self.payload.token_tables + context)
            bases += [previous >> shift & 3 for shift in (0, 2, 4, 6)]
        reject_if(self.x or self.words, "a frame does not end with its stream")
        return bases[:count]


class FramedPayload:
    def __init__(self, payload, base_count, token_tables):
        fields = Fields(payload)
        self.token_tables = token_tables
        self.frame_bits, self.context_bits = fields.byte(), fields.byte()
        reject_if(not 5 <= self.frame_bits <= 16, "frame bits")
        reject_if(self.context_bits > 8, "context bits")
        if self.context_bits:
            seen.add("context bits")
        step = 2**self.frame_bits
        frame_starts = range(0, base_count, step)
        reject_if(len(frame_starts) > 2**20, "too many frames")
        roots = 256 * (token_tables + 2**self.context_bits)
        values = numbers(fields.take(fields.varint()), roots + len(frame_starts))
        self.tables = [starts(values[at : at + 256]) for at in range(0, roots, 256)]
        self.frames = [
            Frame(self, start, min(start + step, base_count), fields.take(2 * words))
            for start, words in zip(frame_starts, values[roots:], strict=True)
        ]
        fields.finish()
