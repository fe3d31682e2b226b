"""Placements: the bases of reads, as edited copies from a source."""

from bisect import bisect_left, bisect_right
from collections import defaultdict

from .arithmetic import ArithmeticDecoder, Cells
from .fields import Fields, reject_if, seen, zstandard
from .names import number_list

SHAPES, OFFSETS, RANKS, LEADS, LENGTHS, PLACES, EXCESS, EDITS, GAPS = 0, 2, 4, 6, 8, 10, 11, 12, 13


def squashes():
    odds, upper = 2**32, []
    for _ in range(2048):
        upper.append(min(2**48 // (2**32 + odds), 65535))
        odds = odds * 4271771996 >> 32
    return [65536 - one for one in upper[:0:-1]] + upper


SQUASH = squashes()
STRETCH = [bisect_left(SQUASH, 16 * q + 8) - 2047 for q in range(4096)]


def unfold(number):
    return number >> 1 ^ -(number & 1)


def partners(fields, count, mates):
    seen.add("partners")
    found, last = [], -1
    for code in number_list(fields, count):
        last += unfold(code - 1) + 1 if code else 0
        reject_if(code and not 0 <= last < mates, "a partner")
        found.append(last if code else None)
    return found


def column(fields, number, most):
    count = fields.varint()
    reject_if(count > most, "a column is too long")
    if not count:
        return b""
    size, method = divmod(fields.varint(), 4)
    data = fields.take(size)
    reject_if(method == 3 or (method == 0 and size != count), "method of a column")
    seen.add(f"placements column {method}")
    if method < 2:
        return zstandard(data, count) if method else data
    cells, symbols = Cells(ArithmeticDecoder(data), 4096), [0]
    for _ in range(count):
        node = 1
        while node < 256:
            node = 2 * node + cells.flag(symbols[-1] % 8 if number == 0 else 0, node)
        symbols.append(node - 256)
    return bytes(symbols[1:])


class Columns:
    def __init__(self, fields, most):
        self.columns = [Fields(column(fields, number, most)) for number in range(14)]
        self.bits, self.at = fields.take(fields.varint()), 0

    def symbol(self, number):
        return self.columns[number].byte()

    def number(self, number):
        symbol = self.symbol(number)
        width = max(symbol // 8 - 1, 0)
        reject_if(self.at + width > 8 * len(self.bits), "the plain bits ran out")
        word = int.from_bytes(self.bits[self.at // 8 : self.at // 8 + 8], "little") >> self.at % 8
        self.at += width
        return (symbol - 8 * width << width) + word % 2**width

    def finish(self):
        for fields in self.columns:
            fields.finish()
        reject_if(-(-self.at // 8) != len(self.bits), "plain bits are left over")


class Model:
    def __init__(self, data):
        self.code = ArithmeticDecoder(data)
        self.counters = defaultdict(lambda: [0, 0])
        self.weights = defaultdict(lambda: 16384)

    def ask(self, question, contexts, last_step):
        counters = [self.counters[question, i, context] for i, context in enumerate(contexts)]
        logits = [STRETCH[(belief >> 9) + 2048] for belief, _ in counters]
        keys = [
            (question, last_step, i, bisect_right([1, 2, 3, 5, 9, 24, 96], counter[1]))
            for i, counter in enumerate(counters)
        ]
        total = sum(logit * self.weights[key] for logit, key in zip(logits, keys, strict=True))
        one = SQUASH[min(max(total >> 16, -2047), 2047) + 2047]
        bit = self.code.bit(one)
        for logit, key, counter in zip(logits, keys, counters, strict=True):
            weight = self.weights[key] + (logit * ((bit << 16) - one) + 2**15 >> 16)
            self.weights[key] = (weight + 2**31) % 2**32 - 2**31
            belief = counter[0] if counter[1] else 32 * one - 2**20
            counter[1] = min(counter[1] + 1, 1023)
            target = 2**20 - 1 if bit else -(2**20)
            counter[0] = belief + ((target - belief) * (2**17 // (2 * counter[1] + 3)) >> 16)
        return bit

    def segment(self, base_at, read, place, length, span):
        p, stop = place, len(read) + length
        bases = steps = last = edits = 0
        while len(read) < stop:
            reject_if(p >= place + span, "a segment passes its span")
            ahead = sum(base_at(p + i) << 2 * i for i in range(min(4, place + span - p)))
            recent = sum(steps >> 2 * i & 3 != 0 for i in range(24))
            contexts = [
                (p + (steps % 4 << 16)) % 2**18,
                (p + (edits * 0x2545F4914F6CDD1D % 2**64 >> 46)) % 2**18,
                (min(len(read), 511), min(recent, 7), ahead % 4),
                (bases % 64, ahead % 64, steps % 4),
                (bases % 1024, ahead),
                (steps % 256, min(recent, 15), bases % 4, ahead % 4),
            ]
            step = change = 0
            while step < 3 and self.ask(step, contexts, steps % 4):
                step += 1
            if step in (1, 2):
                is_two = self.ask(1 + 2 * step, contexts, steps % 4)
                change = 2 if is_two else 1 + 2 * self.ask(2 + 2 * step, contexts, steps % 4)
            seen.add(f"placements step {step}")
            if step:
                latest = (16 * p + 4 * (step - 1) + change) % 2**28
                edits, last = last << 28 | latest, latest
            if step != 3:
                read.append(base_at(p) ^ change)
                bases = (4 * bases + read[-1]) % 1024
            p += step != 2
            steps = (4 * steps + step) % 2**48
        reject_if(p != place + span, "a segment falls short of its span")


def listed_segment(columns, base_at, read, place, length, count):
    """Return the span."""
    p, stop = place, len(read) + length
    for _ in range(count):
        gap, code = divmod(columns.symbol(EDITS), 7)
        gap += columns.number(GAPS) if gap >= 35 else 0
        reject_if(len(read) + gap >= stop, "an edit after its segment")
        read += bytes(base_at(p + i) for i in range(gap))
        p += gap
        seen.add(f"placements code {code}")
        if code < 3:
            read.append(base_at(p) ^ code + 1)
        elif code < 6:
            y = max(base_at(max(p - 1, place)) ^ base_at(p), 1)
            read.append(base_at(p) ^ (code + y - 1) % 3 + 1)
            reject_if(len(read) == stop, "a segment ends in an insertion")
        p += not 3 <= code < 6
    rest = stop - len(read)
    read += bytes(base_at(p + i) for i in range(rest))
    return p + rest - place


def decode(stream, source, counts, unaligned, mate_block=None):
    """Return the bases and the loci. `unaligned` is a `Fields`, from which some are taken."""

    def base_at(p):
        reject_if(not -len(source) <= p < len(source), "a place outside the source")
        return source[p] if p >= 0 else 3 - source[-1 - p]

    fields = Fields(stream)
    version, flags, common = fields.byte(), fields.byte(), fields.varint()
    reject_if(version != 1 or flags > 15, "version or flags of placements")
    reject_if(flags & 1 and mate_block is None, "no mate block")
    columns = Columns(fields, 2 * sum(counts))
    if flags & 4:
        mates = mate_block if flags & 1 else []
        mate_block = [
            None if p is None else mates[p] for p in partners(fields, len(counts), len(mates))
        ]
    model = Model(fields.rest()) if flags & 2 else fields.finish()
    common = [unfold(columns.number(PLACES)) for _ in range(common)]
    bases, loci = bytearray(), []
    for number, size in enumerate(counts):
        anchor = loci[-1] if loci else None
        if flags & 1 and number < len(mate_block):
            seen.add("placements mate block")
            anchor = mate_block[number]
        loci.append(None)
        read, later, is_located = bytearray(), 0, False
        while len(read) < size:
            shape = columns.symbol(SHAPES + later)
            way, offset = shape % 8, 0
            seen.add(f"placements way {way}")
            if not way:
                reject_if(shape, "shape")
                read += unaligned.take(size - len(read))
                break
            if way == 1:
                rank = columns.number(RANKS + later)
                reject_if(rank >= len(common), "rank")
                place = common[rank]
            elif way < 4:
                place = columns.number(PLACES) ^ -(way == 3)
            else:
                reject_if(anchor is None, "no anchor")
                offset = columns.number(OFFSETS + later)
                place = (anchor + (-offset if way % 2 else offset)) * (-1 if way >= 6 else 1)
            if shape & 8:
                seen.add("clipped start")
                read += unaligned.take(columns.number(LEADS + later) + 1)
            start = len(read)
            place += start if way >= 4 else 0
            length = (columns.number(LENGTHS + later) or offset) if shape & 16 else size - start
            reject_if(length < 1 or start + length > size, "length of a segment")
            if start + length < size:
                seen.add("clipped end")
            count = shape // 32 + (columns.number(EXCESS) if shape // 32 == 7 else 0)
            if model:
                span = length + unfold(count)
                model.segment(base_at, read, place, length, span)
            else:
                span = listed_segment(columns, base_at, read, place, length, count)
            reject_if(not 1 <= span <= 2 * length or place < 0 < place + span, "span")
            base_at(place), base_at(place + span - 1)
            if not is_located:
                loci[-1] = place - start
            seen.add("later segment" if later else "first segment")
            is_located, later = later or not (flags & 8 and length < 40), 1
            anchor = place + span - (start + length) if is_located else anchor
        bases += read
    columns.finish()
    return bytes(bases), loci
