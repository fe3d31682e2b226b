"""The named models: lzma, textmix and protein."""

import lzma
from collections import defaultdict
from typing import NamedTuple

from .arithmetic import ArithmeticDecoder, Cells, probability
from .fields import Fields, Rejected, reject_if, seen
from .mixing import STRETCH, K, Mixer, join, wrap

LETTERS = b"LIVFAGSTDENQKRP?MYWHCXUBZ*JO-.x?"
CODES = {byte: code for code, byte in enumerate(LETTERS)}
GROUPS = {
    byte: group
    for group, members in enumerate(b"LVIM C A G ST P FYW EDNQ KR H".split(), 1)
    for byte in members
}


class Match(NamedTuple):
    source: int = 0
    hits: int = 0
    likes: int = 0
    score: int = 0


def back(text, n, m):
    return int.from_bytes(text[len(text) - n :][:m], "little")


def equal(row, source):
    pairs = zip(row[-64:], row[source - 64 : source], strict=True)
    return sum((ours == theirs) << i for i, (ours, theirs) in enumerate(pairs))


def shifted(mask, bit):
    return mask >> 1 | bit << 63


def run(hits):
    return 64 - (2**64 - 1 - hits).bit_length()


def stir(h, word):
    h = (h ^ word) * K % 2**64
    return h ^ h >> 29


def text_match(source, hits):
    return Match(source, hits, score=2 * run(hits) + hits.bit_count())


def textmix(coder, size):
    text, mixer, depth = bytearray(64), Mixer(coder, 10, size), min(size.bit_length() + 2, 24)
    latest, pairs, best, other = {}, {}, Match(), Match()
    word = last_word = marks = 0
    for at in range(64, 64 + size):
        twelve = stir(stir(1, back(text, 8, 8)), back(text, 12, 4))
        many = stir(stir(twelve, back(text, 20, 8)), back(text, 28, 8))
        for h in many, twelve, stir(2, back(text, 5, 5)):
            slot = h * K % 2**64 >> 64 - depth
            source, latest[slot] = latest.get(slot, 0), at
            if 0 < source < at and source not in (best.source, other.source):
                new = text_match(source, equal(text, source))
                if run(new.hits) >= 4 and new.score > best.score:
                    best, other = new, best
                elif run(new.hits) >= 4 and new.score >= other.score:
                    other = new
        near, pairs[back(text, 2, 2)] = pairs.get(back(text, 2, 2), 64), at
        guess, second, sure = text[best.source], text[other.source], run(best.hits) >= 16
        length, wrong = run(best.hits).bit_length(), (64 - best.hits.bit_count()).bit_length()
        agreed = next((n for n in range(8) if text[near - 1 - n] != text[-1 - n]), 8)
        mixer.contexts = [
            *(back(text, n, n) for n in range(1, 5)),
            16 * (near < at and text[near]) + agreed,
            (many if sure else twelve) >> 32,
            join(word, last_word),
            join(word, marks),
            guess << 8 | length << 3 | wrong,
            guess << 16 | second << 8 | length // 2 << 3 | run(other.hits).bit_length(),
        ]
        node = 1
        if sure and mixer.bit(0, 16 * (length - 5) + 2 * wrong + (guess == second), 256 + guess):
            node = 256 + guess
        for place in range(8 - node.bit_length(), -1, -1):
            on_best, on_other = (256 + x >> place + 1 == node for x in (guess, second))
            case = 64 + 16 * on_best * (1 + length) + 2 * place + on_other
            node = 2 * node + mixer.bit(1 if sure else 2 if on_best else 3, case, node)
        text.append(byte := node - 256)
        best, other = (
            text_match(m.source + 1, shifted(m.hits, text[m.source] == byte)) if m.source else m
            for m in (best, other)
        )
        if other.score > best.score:
            best, other = other, best
        if text[-1:].isalnum():
            word = join(word, byte)
        else:
            last_word, word, marks = word or last_word, 0, (256 * marks + byte) % 2**24
    return bytes(text[64:])


def weight(mask):
    return mask.bit_count() + (mask >> 32).bit_count() + (mask >> 48).bit_count()


def protein_match(source, hits, likes):
    return Match(source, hits, likes, 5 * weight(hits) + 3 * weight(likes) >> 3)


class Protein:
    def __init__(self, coder, size):
        self.coder, self.cells, self.depth = coder, Cells(coder), min(size.bit_length(), 22)
        self.text, self.kin, self.groups = bytearray(64), bytearray(64), 0
        self.matches, self.buckets = [Match()] * 8, defaultdict(lambda: [0] * 8)
        self.counters = defaultdict(lambda: [2**21, 0])
        self.of_first, self.of_second = (defaultdict(lambda: [34952] * 16) for _ in range(2))

    def put(self, place, match):
        del self.matches[place]
        while place and self.matches[place - 1].score < match.score:
            place -= 1
        self.matches.insert(place, match)

    def offer(self, source):
        if 64 <= source < len(self.text) and all(m.source != source for m in self.matches):
            new = protein_match(source, equal(self.text, source), equal(self.kin, source))
            if new.score > max(self.matches[7].score, 20):
                self.put(7, new)

    def search(self):
        best, seeds = self.matches[0], (back(self.text, 5, 5), self.groups % 2**28)
        found = [self.buckets[seed * K % 2**64 >> 64 - self.depth] for seed in seeds]
        exact, fails = best.hits.bit_count() == 64, (best.hits >> 56).bit_count() <= 2
        near = [best.source + sign * d for d in range(1, 9) for sign in (-1, 1)]
        for source in [] if exact else near * bool(best.source and fails) + found[0] + found[1]:
            self.offer(source)
        for bucket in found if not exact or len(self.text) % 4 == 0 else []:
            bucket[:] = len(self.text), *bucket[:7]

    def ask(self, contexts, first, second, decision):
        counters = [self.counters[i, context, decision] for i, context in enumerate(contexts)]
        inputs = [STRETCH[chance >> 10] for chance, _ in counters] + [16]
        ours, theirs = self.of_first[first], self.of_second[second]
        terms = zip(ours, theirs, inputs, strict=True)
        one = probability(wrap(sum((wrap(a + b) >> 8) * x for a, b, x in terms)) >> 12)
        bit = self.coder.bit(one)
        for k, x in enumerate(inputs):
            change = x * (65536 * bit - one >> 4) + 64 >> 7
            ours[k], theirs[k] = wrap(ours[k] + change), wrap(theirs[k] + change)
        for counter in counters:
            chance, age = counter
            chance += (bit * (2**22 - 1) - chance) * (65536 // (age + 3)) >> 16
            counter[:] = chance, min(age + 1, 1023)
        return bit

    def read(self):
        best, text = self.matches[0], self.text
        g = [CODES.get(text[match.source], 31) for match in self.matches]
        q = [match.score >> 3 for match in self.matches]
        one, two, sure = CODES.get(text[-1], 31), CODES.get(text[-2], 31), best.score >= 104
        votes = sum(q[i] for i in range(1, 8) if g[i] == g[0])
        contexts = [
            *((g[i], q[i], (self.matches[i].hits >> 57).bit_count()) for i in range(8)),
            (one, two),
            self.groups // 16 % 4096,
            (g[0], g[1], q[0] // 4, q[1] // 4),
            (g[1], g[2], q[1] // 4, q[2] // 4),
            (g[0], min(votes // 2, 31), q[0]),
            (g[0], best.hits >> 58, q[0] // 2),
            (g[0], one, q[0] // 2, best.hits >> 63),
        ]
        if sure and self.ask(contexts, 512 + 2 * (best.score - 104) + (g[1] == g[0]), q[1], 0):
            seen.add("protein as guessed")
            return text[best.source]
        for level in 0, 1:
            node = 1
            for place in range(3, -1, -1):
                a, b, c = ((x if level else 16 + min(x, 15)) >> place + 1 == node for x in g[:3])
                first = 32 * (q[0] + sure) + 8 * place + 4 * a + 2 * b + c
                decision = 16 * level + node
                second = 32 * decision + 16 * sure + q[1]
                node = 2 * node + self.ask(contexts, first, second, decision)
            if node < 31:
                seen.add(f"protein digit {level}")
                return LETTERS[16 * level + node - 16]
        seen.add("protein other byte")
        node = 1
        while node < 256:
            node = 2 * node + self.cells.flag(node)
        return node - 256

    def add(self, byte):
        self.text.append(byte)
        self.kin.append(group := GROUPS.get(byte, 0))
        self.groups = (16 * self.groups + group) % 2**32
        for place, (source, hits, likes, _) in enumerate(self.matches):
            if source:
                hits = shifted(hits, self.text[source] == byte)
                likes = shifted(likes, self.kin[source] == group)
                self.put(place, protein_match(source + 1, hits, likes))


def protein(coder, size):
    model = Protein(coder, size)
    for _ in range(size):
        model.search()
        model.add(model.read())
    return bytes(model.text[64:])


def lzma2(payload, size):
    filters = [{"id": lzma.FILTER_LZMA2, "dict_size": min(max(size, 2**12), 2**26)}]
    decompressor = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=filters)
    try:
        data = decompressor.decompress(payload, size + 1)
    except lzma.LZMAError as error:
        raise Rejected(str(error)) from error
    reject_if(not decompressor.eof or decompressor.unused_data or len(data) != size, "LZMA2")
    return data


#: The streams that each may have.
STREAMS = {"lzma": (0, 1, 7, 8, 9, 10), "textmix": (0, 1, 9, 10), "protein": (7,)}


def decode(k, stored, size):
    """Stream `k`, from a model's header and its payload."""
    fields = Fields(stored)
    name, version = fields.take(fields.varint()).decode("latin-1"), fields.varint() // 2
    reject_if(k not in STREAMS.get(name, ()) or version != 1, "a model that the pages lack")
    seen.update([f"model {name}", f"model {name} of stream {k}"])
    if name == "lzma":
        return lzma2(fields.rest(), size)
    coder = ArithmeticDecoder(fields.rest())
    data = (protein if name == "protein" else textmix)(coder, size)
    coder.finish()
    return data
