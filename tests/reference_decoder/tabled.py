"""Qualities under fixed tables."""

from bisect import bisect_right
from itertools import accumulate

from .fields import Fields, reject_if, seen
from .names import run


def first_slots(roots):
    reject_if(not any(roots), "an empty table")
    present = [0, *accumulate(int(root > 0) for root in roots)]
    squares = [0, *accumulate(root * root for root in roots)]
    spare = 2048 - present[-1]
    return [p + s * spare // squares[-1] for p, s in zip(present, squares, strict=True)]


class Model:
    def __init__(self, fields, alphabet):
        self.zones, self.width, self.parities, self.bases, self.before = fields.take(5)
        self.trends, self.inertia = fields.take(2)
        self.settings = self.zones * self.parities * 4**self.bases
        reject_if(not 0 < self.settings <= 256 or not self.width or self.parities > 2, "settings")
        reject_if(not self.before <= self.bases <= 4, "bases")
        reject_if(not 0 < self.trends <= 16 or self.inertia > 7, "trends")
        seen.add("tables by bases" if self.bases else "tables by zones")
        self.class_of = fields.take(alphabet.n)
        self.classes = max(self.class_of) + 1
        keys = self.settings * self.classes * self.trends
        reject_if(self.class_of[0] or keys > 65536 or alphabet.value[-1] > 127, "keys")
        count = fields.byte()
        reject_if(not 0 < count <= 64, "number of tables")
        roots = run(fields, alphabet.n * count)
        tables = [first_slots(roots[table::count]) for table in range(count)]
        self.table_of, table = [], 0
        for change in run(fields, keys):
            reject_if(change > count, "no such table")
            table = change - 1 if change else table
            self.table_of.append(tables[table])
        low, high = alphabet.level[0], alphabet.level[-1]
        self.grade = [256 * ((x - low) * 8 // (high - low + 1)) + 128 for x in alphabet.level]

    def setting(self, position, parity, codes):
        zone = min(position, 2 + max(position - 2, 0) // self.width, self.zones - 1)
        setting = zone * self.parities + parity % self.parities
        for code in codes:
            setting = 4 * setting + code
        return setting


class Lane:
    def __init__(self, state):
        self.state, self.previous, self.trend, self.grade = state, 0, 1024, 1024

    def decode(self, model, setting, words):
        if model.zones > 1 and setting < model.settings // model.zones:
            self.previous, self.trend, self.grade = 0, 1024, 1024
        row = setting * model.classes + model.class_of[self.previous]
        first = model.table_of[row * model.trends + (self.trend * model.trends >> 11)]
        slot = self.state & 2047
        symbol = bisect_right(first, slot) - 1
        self.state = (first[symbol + 1] - first[symbol]) * (self.state >> 11) + slot - first[symbol]
        if self.state < 65536:
            self.state = self.state << 16 | words.integer(2)
        self.trend += (self.grade - self.trend) >> model.inertia
        self.grade, self.previous = model.grade[symbol], symbol
        return symbol


def decode(fields, alphabet, lengths, residues):
    model, count, lane = Model(fields, alphabet), sum(lengths), fields.varint()
    reject_if(lane % 4 or not 256 <= lane <= count // 32 + 4, "length of a lane")
    starts, symbols = range(0, count, 32 * lane), []
    sizes = [fields.varint() for _ in starts]
    places = [(at, read % 2) for read, length in enumerate(lengths) for at in range(length)]
    for start, size in zip(starts, sizes, strict=True):
        words, stop = Fields(fields.take(2 * size)), start + 32 * lane
        codes = [0] * model.before + [byte >> 1 & 3 for byte in residues[start:stop]] + [0] * 4
        part = [
            model.setting(*place, codes[at : at + model.bases])
            for at, place in enumerate(places[start:stop])
        ]
        part += [0] * (32 * lane - len(part))
        lanes = [Lane(words.integer(4)) for _ in range(32)]
        for turn in range(lane):
            for number, coder in enumerate(lanes):
                at = number * lane + turn
                part[at] = coder.decode(model, part[at], words)
        reject_if(any(coder.state != 65536 for coder in lanes), "last states")
        words.finish()
        symbols += part
    return symbols[:count]
