"""Names that are stepped and spelled."""

import re

from .arithmetic import ArithmeticDecoder
from .fields import Fields, reject_if, seen
from .mixing import Mixer, join

NUMBER = re.compile(rb"\n|[0-9]+|[\x80-\xdf]|[\xe0-\xff].?", re.DOTALL)


def is_wordy(byte):
    return byte > 127 or bytes([byte]).isalnum()


class Known:
    """Stands in for the arithmetic decoder while the bytes of a primer go by."""

    bit_to_give = 0

    def bit(self, _):
        return self.bit_to_give


class Speller:
    def __init__(self, size):
        self.mixer, self.text, self.streaks = (
            Mixer(Known(), 9, size),
            bytearray(b"\n" * 32),
            [0] * 32,
        )
        self.above, self.line_start, self.latest = 31, 32, {}
        self.agreed = self.match = self.match_size = 0
        self.word = self.last_word = self.key_word = self.shape = self.word_size = self.letters = 0

    def back(self, start, size):
        return int.from_bytes(self.text[len(self.text) - start :][:size], "little")

    def expect(self, bit):
        self.mixer.coder.bit_to_give = int(bit)
        return self.mixer

    def byte(self, known=0):
        above, matched = self.text[self.above], self.text[self.match]
        streak, size = self.streaks[self.above], self.match_size
        guess, sure = above if streak >= 4 or size < 16 else matched, size.bit_length()
        self.mixer.contexts = [
            *(self.back(n, n) for n in range(1, 5)),
            join(self.word, self.last_word),
            join(join(self.word, self.key_word), self.shape % 256),
            join(self.shape, self.word_size),
            (256 * above + self.agreed) * 256 + streak.bit_length(),
            (256 * matched + sure) * 2 + (matched == above),
        ]
        group = 1
        if streak >= 32:
            if self.expect(known == guess).counted(streak >> 4):
                return guess
        elif streak >= 4 or size >= 16:
            case = 128 + 4 * sure + 2 * (above == matched) + (streak >= 4)
            if self.expect(known == guess).bit(0, case, guess):
                return guess
        else:
            group = 2
        node = 1
        for place in range(7, -1, -1):
            on_match, on_above = (256 + x >> place + 1 == node for x in (matched, above))
            case = 64 * (group - 1) + 8 * sure * on_match + 4 * on_above + place // 2
            node = 2 * node + self.expect(known >> place & 1).bit(group, case, node)
        return node - 256

    def add(self, byte):
        text, agrees = self.text, self.text[self.above] == byte
        text.append(byte)
        self.streaks.append(min(self.streaks[self.above] + 1, 255) * agrees)
        self.agreed = (2 * self.agreed + agrees) % 8
        if byte == 10:
            self.above, self.line_start = self.line_start, len(text)
        elif is_wordy(byte):
            self.above += is_wordy(text[self.above])
        else:
            stop = min(self.above + 256, self.line_start - 1)
            self.above = text.find(byte, self.above, stop) + 1 or self.above
        self.follow_match(byte)
        self.follow_words(byte)

    def follow_match(self, byte):
        text = self.text
        self.match_size = min(self.match_size + 1, 127) * (text[self.match] == byte)
        self.match += 1
        hashes = join(self.back(12, 8), self.back(4, 4)), join(self.back(4, 4), 0)
        for key in enumerate(h >> 14 for h in hashes):
            candidate, self.latest[key], size = self.latest.get(key), len(text), 0
            while candidate and size < 32 and text[candidate - 1 - size] == text[-1 - size]:
                size += 1
            if size > self.match_size and candidate != self.match:
                self.match, self.match_size = candidate, size

    def follow_words(self, byte):
        if is_wordy(byte):
            self.word, self.word_size = join(self.word, byte), self.word_size + 1
            self.letters += 64 < byte < 128
            return
        if self.word_size:
            self.last_word = self.word
        if not self.key_word and self.letters == self.word_size > 2:
            self.key_word = self.word
        self.word, self.word_size, self.letters = byte, 0, 0
        self.shape = join(self.shape, byte) // 256 * 256 + byte
        if byte == 10:
            self.key_word = self.shape = 0


def rewritten(text, rewrite):
    """With each number or step replaced, given its column and the digits above it."""
    above, column = {}, 0

    def replace(found):
        nonlocal column
        if found[0] == b"\n":
            column = 0
            return b"\n"
        digits = above.get(column, b"") if column < 32 else b""
        new, above[column] = rewrite(found[0], column, digits if len(digits) <= 18 else b"")
        column += 1
        return new

    return (NUMBER if rewrite is unstep else re.compile(rb"\n|[0-9]+")).sub(replace, text)


def unstep(found, _, above):
    if found.isdigit():
        return found, found
    reject_if(not above or found[-1] < 128 or (found[0] >= 224 and len(found) < 2), "a step")
    z = found[0] - 128 if len(found) == 1 else 96 + 128 * (found[0] - 224) + found[1] - 128
    number = int(above) + (-((z + 1) // 2) if z % 2 else z // 2)
    reject_if(not 0 <= number < 10 ** len(above), "a step out of range")
    return (b"%0*d" % (len(above), number),) * 2


def stepped(primer, columns):
    def step(digits, column, above):
        if columns >> column & 1 and len(digits) == len(above):
            change = int(digits) - int(above)
            z = 2 * change if change >= 0 else -2 * change - 1
            if z < 96:
                return bytes([128 + z]), digits
            if z < 4192 and len(digits) > 1:
                return bytes([224 + (z - 96) // 128, 128 + (z - 96) % 128]), digits
        return digits, digits

    return rewritten(primer, step)


def decode(stored, size, like):
    fields = Fields(stored)
    columns = fields.varint()
    text_size = size - (fields.varint() if columns else 0)
    reject_if(size > 2**23 or text_size <= 0 or columns >= 2**32, "sizes of spelled names")
    primer = stepped(like[: like.rfind(b"\n", 0, 16384) + 1], columns)
    speller = Speller(len(primer) + text_size)
    for byte in primer:
        speller.add(speller.byte(byte))
    speller.mixer.coder = ArithmeticDecoder(fields.rest())
    for _ in range(text_size):
        speller.add(speller.byte())
    speller.mixer.coder.finish()
    text = bytes(speller.text[-text_size:])
    if columns:
        seen.add("stepped names")
        text = rewritten(text, unstep)
    reject_if(len(text) != size, "size of the names")
    return text
