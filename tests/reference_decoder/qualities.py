"""Modelled qualities."""

from bisect import bisect_right
from collections import defaultdict
from itertools import accumulate, pairwise

from . import neural, tabled
from .arithmetic import ArithmeticDecoder, probability
from .fields import Fields, reject_if, seen


def decode(stored, lengths, residues):
    fields = Fields(stored)
    model = fields.byte()
    reject_if(model > 5, "quality model")
    seen.add(f"quality model {model}")
    if model == 0:
        values = fields.take(sum(lengths))
    elif model == 1:
        values = fields.take(1) * sum(lengths)
    else:
        alphabet = Alphabet(fields)
        if model >= 4:
            symbols = (tabled if model == 4 else neural).decode(fields, alphabet, lengths, residues)
        else:
            symbols = (counts if model == 2 else logistic)(fields, alphabet, lengths)
        values = bytes(alphabet.value[symbol] for symbol in symbols)
    fields.finish()
    return values


class Alphabet:
    def __init__(self, fields):
        self.n = fields.byte() + 1
        self.value, weight = fields.take(self.n), fields.take(self.n)
        reject_if(self.n == 1 or 0 in weight, "alphabet")
        reject_if(any(a >= b for a, b in pairwise(self.value)), "order of the alphabet")
        self.share = [w * w for w in weight]
        self.below = [0, *accumulate(self.share)]
        self.level = [128 * (a + b) // self.below[-1] for a, b in pairwise(self.below)]

    def fork(self, start, end):
        ends = self.below[start] + self.below[end]
        return min(range(start + 1, end), key=lambda s: abs(2 * self.below[s] - ends))


class Counts:
    def __init__(self, alphabet):
        self.counts = [1 + 128 * share // alphabet.below[-1] for share in alphabet.share]
        self.first, self.uses = [], 0

    def rebuild(self):
        n, sums = len(self.counts), [0, *accumulate(self.counts)]
        scale = ((32768 - n) << 16) // sums[n]
        self.first = [s + (sums[s] * scale >> 16) for s in range(n)] + [32768]
        self.uses = min(sums[n] >> 5, 512)
        if sums[n] > 60000:
            self.counts = [(count + 1) >> 1 for count in self.counts]


def counts(fields, alphabet, lengths):
    zones, zone_shift = fields.byte(), fields.byte()
    reject_if(zones == 0 or zones * alphabet.n > 2048 or zone_shift > 31, "zones")
    state, waiting = fields.integer(8), fields.integer(8)
    reject_if(not all(2**31 <= word < 2**63 for word in (state, waiting)), "first states")
    contexts = defaultdict(lambda: Counts(alphabet))
    for length in lengths:
        previous, trend = 0, 32768
        for position in range(length):
            zone = min(min(position, 2) + (position >> zone_shift), zones - 1)
            c = contexts[zone, trend >> 13, previous]
            if c.uses == 0:
                c.rebuild()
            slot = state & 32767
            symbol = bisect_right(c.first, slot) - 1
            state = (c.first[symbol + 1] - c.first[symbol]) * (state >> 15) + slot - c.first[symbol]
            if state < 1 << 31:
                state = state << 32 | fields.integer(4)
            state, waiting = waiting, state
            c.uses -= 1
            c.counts[symbol] += 4
            trend += (alphabet.level[previous] * 256 - trend) >> 3
            previous = symbol
            yield symbol
    reject_if(state != 2**31 or waiting != 2**31, "last states")


def logistic(fields, alphabet, lengths):
    n, level = alphabet.n, alphabet.level
    coder = ArithmeticDecoder(fields.rest())
    cells = defaultdict(lambda: [0, 0])
    bits = (n - 1).bit_length()

    def find_symbol(contexts):
        start, end = 0, n
        while end - start > 1:
            fork = alphabet.fork(start, end)
            chosen = [cells[k, contexts[k], fork] for k in range(10)]
            logit = sum(weight for weight, _ in chosen) >> 12
            one = probability(logit)
            bit = coder.bit(one)
            for cell in chosen:
                weight, age = cell
                weight += ((bit * 65536 - one) * (32 + 188000 // (48 + age)) + 8192) >> 14
                cell[:] = (weight + 2**22) % 2**23 - 2**22, min(age + 1, 511)
            start, end = (fork, end) if bit else (start, fork)
        return start

    for index, length in enumerate(lengths):
        history = level_sum = highest = 0
        lowest, fast, slow = n - 1, 32768, 32768
        for position in range(length):
            previous, second, third = ((history >> k * bits) % 2**bits for k in range(3))
            cycle, mean = min(position, 1023), level_sum // max(position, 1)
            symbol = find_symbol(
                [
                    history % 4096,
                    previous * 16 + (fast >> 12),
                    second * 8 + (level[third] >> 5),
                    (slow >> 12) * 16 + (fast >> 12),
                    (mean >> 3) * 16 + min(position >> 3, 15),
                    highest * 8 + (level[previous] >> 5),
                    lowest * 4 + (level[previous] >> 6),
                    cycle * 2 + index % 2,
                    cycle * 4 + (level[previous] >> 6),
                    min(length - position - 1, 15) * 16 + (level[previous] >> 4),
                ]
            )
            history = (history << bits | symbol) % 2**24
            lowest, highest = min(lowest, symbol), max(highest, symbol)
            level_sum += level[symbol]
            fast += (level[symbol] * 256 - fast) >> 2
            slow += (level[symbol] * 256 - slow) >> 4
            yield symbol
    coder.finish()
