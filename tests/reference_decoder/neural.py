"""Qualities under the network."""

from collections import Counter, defaultdict

from .arithmetic import ArithmeticDecoder, probability
from .fields import reject_if

PULL = [256, 128, 85, 64, 51, 43, 37, 16]


def wrap(x):
    return (x + 2**31) % 2**32 - 2**31


def noise(i):
    x = (i + 1) * 0x3779B1F5 % 2**31
    return (((x ^ x >> 15) * 0x2C1B3C6D % 2**31 >> 10) - 2**20) * 3


class Bases:
    def __init__(self, residues):
        self.codes = [byte >> 1 & 3 for byte in residues]
        self.count = len(residues)

    def code(self, i):
        return self.codes[i] if 0 <= i < self.count else 0

    def word(self, first, last):
        word = 0
        for i in range(first, last + 1):
            word = 4 * word + self.code(i)
        return word

    def sides(self, i):
        bits, behind = min(self.count.bit_length(), 22), 0
        for k in range(12, 0, -1):
            behind = 4 * behind + (self.code(i + k) ^ 2)
        sides = (self.word(i - 12, i - 1), self.code(i)), (behind, self.code(i) ^ 2)
        return [(word * 0x9E3779B1 % 2**32 >> 32 - bits, base) for word, base in sides]

    def verdicts(self):
        sides = [self.sides(i) for i in range(self.count)]
        tally = Counter(side for pair in sides for side in pair)

        def verdict(row, base):
            own = min(tally[row, base], 255)
            others = min(sum(min(tally[row, base ^ k], 255) for k in (1, 2, 3)), 255)
            grade = sum(own >= x for x in (2, 4, 16))
            return 4 * grade + sum(4 * others > x * own for x in (1, 16, 96))

        return [16 * verdict(*forward) + verdict(*backward) for forward, backward in sides]


class Memory:
    def __init__(self):
        self.cells, self.cell = defaultdict(lambda: [0, 0]), None

    def recall(self, word):
        self.cell = self.cells[word * 0x2545F4914F6CDD1D % 2**64 >> 44]
        return (self.cell[0] >> 7) * 8 + self.cell[1]

    def learn(self, target):
        mean, count = self.cell
        self.cell[:] = mean + ((target - mean) * PULL[count] >> 8), min(count + 1, 7)


class Network:
    def __init__(self, units, alphabet, coder):
        self.alphabet, self.coder = alphabet, coder
        self.rows, self.shortcut = defaultdict(lambda: [0] * units), defaultdict(int)
        self.output = [[noise(f * units + u) for u in range(units)] for f in range(alphabet.n)]

    def symbol(self, clues, previous, i):
        seen = i - i % 1024
        row_rate = 64 + (300 << 19) // (seen + 2**19)
        output_rate = 160 + (512 << 17) // (seen + 2**17)
        rows = [self.rows[key] for key in enumerate(clues)]
        sums = [wrap(2**22 + sum(column)) for column in zip(*rows, strict=True)]
        hidden, blame = [max(x, 0) >> 14 for x in sums], [2048] * len(sums)
        start, end = 0, self.alphabet.n
        while end - start > 1:
            fork = self.alphabet.fork(start, end)
            output = self.output[fork]
            dot = wrap(sum((w >> 14) * h for w, h in zip(output, hidden, strict=True)))
            one = probability(dot + self.shortcut[previous, fork] >> 14)
            bit = self.coder.bit(one)
            error = 65536 * bit - one
            push = error * output_rate + 2048 >> 12
            for u, weight in enumerate(output):
                blame[u] = wrap(blame[u] + (weight >> 14) * (error + 8 >> 4))
                output[u] = wrap(weight + (wrap(hidden[u] * push + 64) >> 7))
            self.shortcut[previous, fork] = wrap(self.shortcut[previous, fork] + (error >> 4))
            start, end = (fork, end) if bit else (start, fork)
        for u, total in enumerate(sums):
            for row in rows if total > 0 else ():
                row[u] = wrap(row[u] + (blame[u] >> 12) * row_rate)
        return start


def decode(fields, alphabet, lengths, residues):
    units, clue_count = fields.take(2)
    reject_if(units not in (16, 32, 64) or not 8 <= clue_count <= 18, "shape of the network")
    coder, bases = ArithmeticDecoder(fields.rest()), Bases(residues)
    network, verdicts, word = Network(units, alphabet, coder), bases.verdicts(), bases.word
    short, long, recent, i = Memory(), Memory(), [32768] * 2048, 0
    for index, length in enumerate(lengths):
        s, v = [0] * 8, [0] * 8
        fast = slow = slowest = 32768
        rough = total = highest = same_levels = same_bases = 0
        lowest = 255
        for position in range(length):
            cycle = min(position, 1023) * 2 + index % 2
            clues = [
                1024 if residues[i] & 8 else s[1] * 16 + word(i - 1, i),
                s[1] * 64 + s[2],
                (slow >> 11) * 32 + (slowest >> 11),
                cycle,
                (recent[cycle] >> 11) * 16 + min(same_bases, 15),
                word(i - 2, i + 2),
                word(i - 6, i - 2),
                short.recall(word(i - 5, i + 3)),
                s[2] * 16 + (fast >> 12),
                s[3] * 16 + word(i - 2, i - 1),
                sum((v[4 + k] >> 6) << 2 * k for k in range(4)),
                (total // max(position, 1) >> 3) * 16 + min(position >> 3, 15),
                (highest >> 3) * 32 + (lowest >> 3),
                (rough >> 10) * 16 + min(same_levels, 15),
                min(length - position - 1, 63) * 32 + min(length >> 4, 31),
                word(i + 1, i + 5),
                long.recall(word(i - 11, i + 1)),
                verdicts[i],
            ]
            symbol = network.symbol(clues[:clue_count], s[1], i)
            level = alphabet.level[symbol]
            short.learn(256 * level - slow + 65536 >> 4)
            long.learn(32 * level)
            recent[cycle] += 256 * level - recent[cycle] >> 3
            fast += 256 * level - fast >> 2
            slow += 256 * level - slow >> 4
            slowest += 256 * level - slowest >> 6
            rough += 256 * abs(level - v[1]) - rough >> 3
            total, highest, lowest = total + level, max(highest, level), min(lowest, level)
            same_levels = same_levels + 1 if level == v[1] else 0
            same_bases = same_bases + 1 if bases.code(i + 1) == bases.code(i) else 0
            s, v, i = [0, symbol % 64, *s[1:7]], [0, level, *v[1:7]], i + 1
            yield symbol
    coder.finish()
