"""Modelled residues: the rows of an alignment."""

from .arithmetic import ArithmeticDecoder
from .fields import Fields, reject_if, seen


class Contexts:
    def __init__(self, code):
        self.coder, self.known = ArithmeticDecoder(code), {}

    def bit(self, context):
        p, uses = self.known.get(context, (2**29, 0))
        bit = self.coder.bit(max(p >> 14, 1))
        p += ((2**30 - 1 if bit else 0) - p) >> min((uses + 2).bit_length(), 14)
        self.known[context] = p, uses + 1
        return bit

    def number(self, context, bits):
        node = 1
        for _ in range(bits):
            node = 2 * node + self.bit((context, node))
        return node - 2**bits


def decode(stored, size):
    seen.add("alignment")
    fields = Fields(stored)
    width = fields.varint()
    reject_if(not 0 < width <= size, "width of an alignment")
    alphabet = fields.take(fields.byte() + 1)
    model = Contexts(fields.rest())
    gaps = {place for place, symbol in enumerate(alphabet) if symbol in b"-."}
    bits = max(len(alphabet) - 1, 1).bit_length()

    left, rows = 0, [[]]
    for _ in range(width):
        left = model.number(("first", left), bits)
        rows[0].append(left)
    usual, other = rows[0].copy(), rows[0].copy()
    lead, unrest = [0] * width, [0] * width
    for r in range(1, -(-size // width)):
        parent = r - 1 - model.number("parent", 11)
        reject_if(parent < 0, "parent of a row")
        left = agreed = 0
        rows.append([])
        for c in range(min(width, size - r * width)):
            s = inherited = rows[parent][c]
            calm = min(agreed.bit_length(), 7), min(unrest[c].bit_length(), 7)
            if model.bit(("same", *calm, inherited == usual[c], inherited in gaps, left in gaps)):
                agreed += 1
            else:
                if left in gaps and inherited not in gaps:
                    kind, s = 1, left
                elif inherited != usual[c]:
                    kind, s = 2, usual[c]
                else:
                    kind, s = 0, other[c]
                guess = ("guess", kind, unrest[c].bit_length(), s in gaps)
                if s == inherited or not model.bit(guess):
                    s = model.number(("literal", inherited), bits)
                agreed = 0
                unrest[c] = min(unrest[c] + 1, 255)
            if r % 256 == 0:
                unrest[c] >>= 1
            left = s
            rows[r].append(s)
            if s == usual[c]:
                lead[c] = min(lead[c] + 1, 15)
            elif lead[c] > 0:
                lead[c] -= 1
                other[c] = s
            else:
                usual[c], other[c] = s, usual[c]
    reject_if(max(map(max, rows)) >= len(alphabet), "a place outside the alphabet")
    return bytes(alphabet[place] for row in rows for place in row)
