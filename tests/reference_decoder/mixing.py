"""Context mixing, and the layouts and runs of symbols that it codes."""

from bisect import bisect_left, bisect_right, insort
from collections import defaultdict

from .arithmetic import CURVE, ArithmeticDecoder, probability
from .fields import reject_if, seen, shortest_varint

K = 0x2545F4914F6CDD1D
STRETCH = [bisect_left(CURVE, 16 * i + 8) - 768 for i in range(4096)]


def wrap(x):
    return (x + 2**31) % 2**32 - 2**31


def join(a, b):
    return (a ^ b << 32 ^ 1 << 63) * K % 2**64 >> 32


def pull(n):
    return 131072 // (2 * n + 3)


class Mixer:
    def __init__(self, coder, count, size):
        self.coder, self.bits = coder, min(size.bit_length() + 6, 22)
        self.contexts, self.hints = [], [0, 0]
        self.cells, self.meanings, self.seen = {}, {}, defaultdict(int)
        self.of_group = defaultdict(lambda: [1310720 // (2 * count)] * 2 * count + [0] * 3)
        self.of_case = defaultdict(lambda: [0] * (2 * count + 3))
        self.counters = defaultdict(lambda: (63 << 16, 30))

    def find(self, group, decision):
        for i, context in enumerate(self.contexts):
            h = (context ^ ((decision * 8 + group) * 16 + i) << 32) * K % 2**64
            h = (h ^ h >> 32) * K % 2**64
            slot, check = h >> 64 - self.bits, h >> 32 & 255
            cell = self.cells.get(slot)
            _, counts, p = cell if cell and cell[0] == check else (0, (0, 0), 32768)
            key = group, i, counts
            self.meanings.setdefault(key, ((5 * counts[1] + 2 << 22) // (5 * sum(counts) + 4), 2))
            yield slot, check, counts, p, key

    def bit(self, group, case, decision):
        found, inputs = list(self.find(group, decision)), []
        for *_, p, key in found:
            inputs += [STRETCH[p >> 4], STRETCH[self.meanings[key][0] >> 10]]
        inputs += [32, *self.hints]
        shared, own = self.of_group[group], self.of_case[case]
        terms = zip(shared, own, inputs, strict=True)
        one = probability(wrap(sum((wrap(a + b) >> 8) * x for a, b, x in terms)) >> 12)
        bit = self.coder.bit(one)
        self.seen[group] += 1
        push = (65536 * bit - one) * (4 + 32768 // (self.seen[group] + 1024)) >> 8
        for i, x in enumerate(inputs):
            change = x * push + 32 >> 6
            shared[i], own[i] = wrap(shared[i] + change), wrap(own[i] + change)
        for slot, check, counts, p, key in found:
            meant, age = self.meanings[key]
            meant += (bit * (2**22 - 1) - meant) * pull(age) >> 16
            self.meanings[key] = meant, min(age + 1, 255)
            n, other = sum(counts), counts[1 - bit]
            p += (65535 * bit - p) * pull(2 * n if n > 14 else n) >> 16
            same, other = min(counts[bit] + 1, 15), other - (other > 10)
            self.cells[slot] = check, (other, same) if bit else (same, other), p
        return bit

    def counted(self, key):
        chance, age = self.counters[key]
        bit = self.coder.bit(min(max(chance >> 6, 1), 65535))
        chance += (bit * (2**22 - 1) - chance) * (65536 // (age + 2)) >> 16
        self.counters[key] = chance, min(age + 1, 511)
        return bit

    def number(self, group, hints=None):
        low, high = 1, 2**28
        while high - low > 1:
            if halving := high <= 2 * low:
                fork, case = (low + high) // 2, min(low.bit_length() - (high - low).bit_length(), 7)
            else:
                fork = 1 << (low.bit_length() + high.bit_length() - 2) // 2
                case = 8 + min(fork.bit_length(), 23)
            if hints:
                self.hints = hints(low, fork, high)
            is_upper = self.bit(group + halving, 32 * group + case, fork)
            low, high = (fork, high) if is_upper else (low, fork)
        return low - 1


def layout(stored, size):
    seen.add("mixed layout")
    reject_if(size > 2**22, "size of a mixed layout")
    mixer, made = Mixer(ArithmeticDecoder(stored), 5, size), bytearray()
    lasts, streaks, changes = defaultdict(int), defaultdict(int), [0, 0]

    def take(role, opcode):
        place, (earlier, latest) = 256 * role + opcode, changes[-2:]
        last, streak = lasts[place], streaks[place]
        others = [16 * last.bit_length() + streak, last, latest]
        others.append(256 * latest.bit_length() + earlier.bit_length())
        mixer.contexts = [place, *(join(place, other) for other in others)]
        if mixer.counted(place) if streak == 15 else mixer.bit(0, role, 0):
            streaks[place] = min(streak + 1, 15)
        else:
            lasts[place], streaks[place] = mixer.number(1 + 2 * role), 0
            changes.append(lasts[place])
        made.extend(shortest_varint(lasts[place]))
        return lasts[place]

    opcode = 0
    while len(made) < size:
        opcode = take(0, opcode)
        reject_if(opcode > 127 or opcode % 16 > 7, "opcode of a mixed layout")
        if opcode % 16 == 1:
            take(1, opcode)
        if opcode % 16 in (0, 1, 7):
            take(2, opcode)
    mixer.coder.finish()
    return bytes(made)


class Runs:
    def __init__(self, stored, count, bounds):
        self.mixer, self.bounds = Mixer(ArithmeticDecoder(stored), 9, 4 * count), bounds
        self.tallies = [[[], []], [[], []]]
        self.at = self.record = self.in_record = self.gap = self.older_gap = self.length = 0

    def record_at(self, at):
        return min(bisect_right(self.bounds, at), len(self.bounds) - 1) - 1

    def expected(self, tally, is_back, at):
        at = min(at, self.bounds[-1])
        record = self.record_at(at)
        if is_back:
            return (record + 1) * len(tally) - bisect_right(tally, self.bounds[record + 1] - at)
        return record * len(tally) + bisect_left(tally, at - self.bounds[record])

    def distance(self, role, symbol, last_symbol):
        place, left = self.at - self.bounds[self.record], self.bounds[self.record + 1] - self.at
        gap_bits, run_bits = self.gap.bit_length(), self.in_record.bit_length()
        self.mixer.contexts = [
            symbol,
            (256 * gap_bits + self.length.bit_length()) * 2 + (symbol == last_symbol),
            (256 * gap_bits + self.older_gap.bit_length()) * 256 + run_bits,
            join(self.gap, self.length),
            join(place, symbol),
            join(left, symbol),
            place >> 6,
            join(place >> 8, self.gap if role else self.length),
            256 * left.bit_length() + run_bits,
        ]

        def hint(is_back, ends):
            tally = self.tallies[role][is_back]
            a, b, c = (self.expected(tally, is_back, self.at + role - 1 + end) for end in ends)
            return STRETCH[(2 * (c - b) + 1 << 16) // (2 * (c - a) + 2) >> 4]

        value = self.mixer.number(2 * role, lambda *ends: [hint(0, ends), hint(1, ends)])
        self.at += value + role
        reject_if(self.at > self.bounds[-1], "a run outside the residues")
        record = self.record_at(self.at)
        self.in_record, self.record = self.in_record + role if record == self.record else 0, record
        places = self.at - self.bounds[record], self.bounds[record + 1] - self.at
        for tally, place in zip(self.tallies[role], places, strict=True):
            if place < 65535:
                insort(tally, place)
        return value


def gaps_and_runs(stored, symbols, bounds):
    seen.add("mixed runs")
    reject_if(len(symbols) > 2**19, "number of mixed runs")
    model, gaps, runs, last = Runs(stored, len(symbols), bounds), b"", b"", 0
    for symbol in symbols:
        model.older_gap, model.gap = model.gap, model.distance(0, symbol, last)
        model.length, last = model.distance(1, symbol, last), symbol
        gaps, runs = gaps + shortest_varint(model.gap), runs + shortest_varint(model.length)
    model.mixer.coder.finish()
    return gaps, runs
