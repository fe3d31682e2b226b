"""The arithmetic coder."""

from collections import defaultdict

from .fields import reject_if


class ArithmeticDecoder:
    def __init__(self, data):
        self.data, self.taken = data, 0
        self.low, self.high, self.code = 0, 2**32 - 1, 0
        for _ in range(4):
            self.code = self.code << 8 | self.next_byte()

    def next_byte(self):
        self.taken += 1
        reject_if(self.taken > len(self.data) + 3, "the arithmetic code ran out")
        return self.data[self.taken - 1] if self.taken <= len(self.data) else 0

    def bit(self, p):
        split = self.low + ((self.high - self.low) * p >> 16)
        bit = int(self.code <= split)
        if bit:
            self.high = split
        else:
            self.low = split + 1
        while self.low >> 24 == self.high >> 24:
            self.low = (self.low << 8) % 2**32
            self.high = (self.high << 8 | 255) % 2**32
            self.code = (self.code << 8 | self.next_byte()) % 2**32
        return bit

    def finish(self):
        reject_if(self.taken != len(self.data) + 3, "length of the code")


class Cells:
    """Bits under cells that count their zeros and ones."""

    def __init__(self, coder, limit=32768):
        self.coder, self.limit, self.cells = coder, limit, defaultdict(lambda: [0, 0])

    def flag(self, *name):
        cell = self.cells[name]
        bit = self.coder.bit(((2 * cell[1] + 1) << 15) // (sum(cell) + 1))
        cell[bit] += 1
        if sum(cell) == self.limit:
            cell[:] = cell[0] // 2, cell[1] // 2
        return bit


def probability_curve():
    odds = [127 << 25]
    while len(odds) < 768:
        odds.append(odds[-1] * 63 // 64)
    upper = [2**48 // (2**32 + x) for x in odds]
    return [65536 - p for p in reversed(upper)] + upper


CURVE = probability_curve()


def probability(logit):
    return CURVE[min(max(logit, -768), 767) + 768]
