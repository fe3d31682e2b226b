"""Modelled names."""

import re
from itertools import pairwise
from uuid import UUID

from . import spelling
from .fields import Fields, reject_if, seen, zstandard


def run(fields, n):
    if n == 0:
        return b""
    stored = fields.take(fields.varint())
    if len(stored) == n:
        return stored
    return stored * n if len(stored) == 1 else zstandard(stored, n)


def number_list(fields, n):
    if n == 0:
        return []
    mode, base = fields.byte(), fields.varint()
    reject_if(mode > 15 or base >= 10**16, "mode or base")
    seen.add("name differences" if mode & 8 else "name offsets")
    planes = [run(fields, n) for _ in range(mode & 7)]
    numbers, number = [], base
    for at in range(n):
        v = sum(plane[at] << 8 * k for k, plane in enumerate(planes))
        if mode & 8:
            number += -((v + 1) // 2) if v % 2 else v // 2
        else:
            number = base + v
        reject_if(not 0 <= number < 10**16, "a number is out of range")
        numbers.append(number)
    return numbers


class Column:
    def __init__(self, fields, opcodes, text, numbers):
        self.opcodes = Fields(run(fields, opcodes))
        self.texts = Fields(run(fields, text))
        self.numbers = number_list(fields, numbers)[::-1]
        self.text = self.digits = b""

    def step(self):
        """Return the next field, and whether it ends a name."""
        opcode = self.opcodes.byte()
        if opcode & 2:
            self.text = self.texts.line()
        width = opcode >> 2
        reject_if(width > 17, "width of a number")
        if width == 17:
            self.digits = b""
        elif width:
            reject_if(not self.numbers, "no number is left")
            self.digits = str(self.numbers.pop()).zfill(width).encode()
        return self.text + self.digits, opcode & 1


def decode(stored, size, like=None, bounds=(0, 0)):
    fields = Fields(stored)
    form = fields.byte()
    reject_if(form in (67, 70) and like is None, "no partner")
    if form in (66, 67):
        seen.add(f"name form {form}")
        names = mates(fields, size, like if form == 67 else None)
    elif form == 68:
        names = shorthand(fields, size, [b - a for a, b in pairwise(bounds[1:])])
    elif form == 70:
        names = spelling.decode(fields.take(fields.varint()), size, like)
    else:
        names = alone(fields, form, size)
    fields.finish()
    return names


def alone(fields, form, size):
    if form <= 64:
        return from_columns(fields, form, size)
    seen.add(f"name form {form}")
    if form == 69:
        return spelling.decode(fields.take(fields.varint()), size, b"")
    reject_if(form != 65, "form of names")
    return run(fields, size)


def shorthand(fields, size, lengths):
    seen.add("name form 68")
    text_size, count = fields.varint(), fields.varint()
    reject_if(size > 2**24 or text_size + 16 * count > size, "sizes of the shorthand")
    text, fronts = alone(fields, fields.byte(), text_size), number_list(fields, count)
    reject_if(any(front >= 2**32 for front in fronts), "front of a UUID")
    rows = zip(fronts, *(run(fields, count) for _ in range(12)), strict=True)
    uuids = [str(UUID(bytes=front.to_bytes(4, "big") + bytes(rest))) for front, *rest in rows]
    names, line, number, taken = bytearray(), 0, 0, 0
    for found in re.findall(rb"[0-9]+|.", text, re.DOTALL):
        if found in (b"\1", b"\2"):
            taken += found == b"\1"
            reject_if(not 0 < taken <= count, "no UUID")
            names += uuids[taken - 1].encode()
        elif found in (b"\3", b"\4"):
            reject_if(line >= len(lengths), "no length")
            names += b"%d" % (lengths[line] + number * (found == b"\4"))
        else:
            names += found
            line, number = (
                line + (found == b"\n"),
                int(found) % 2**48 if found.isdigit() else number,
            )
    reject_if(taken != count or len(names) != size, "size of the names")
    return bytes(names)


def head_of(partner, kind, patches):
    identifier = len(re.match(rb"[^ \t]*", partner)[0])
    size = [len(partner), max(len(partner.rstrip(b"0123456789")), identifier), identifier][kind]
    head = bytearray(partner[:size])
    for anchor, offset, byte in patches:
        at = [identifier, len(partner), partner[:identifier].rfind(b"/") + 1][anchor] + offset - 128
        if 0 <= at < size:
            head[at] = byte
    return head


def mates(fields, size, like):
    patches = [fields.take(3) for _ in range(fields.byte())]
    reject_if(len(patches) > 4 or any(anchor > 2 for anchor, _, _ in patches), "patches")
    seen.update(f"patch anchor {anchor}" for anchor, _, _ in patches)
    run_size, *sizes = (fields.varint() for _ in range(3))
    reject_if(run_size > min(2 * size, 2**22) or sum(sizes) > size, "sizes of the parts")
    own, tails = (Fields(alone(fields, fields.byte(), n) if n else b"") for n in sizes)
    runs, partners, names = Fields(run(fields, run_size), 5), Fields(like or b""), bytearray()
    while runs.left():
        count, kind = divmod(runs.varint(), 8)
        reject_if(count == 0 or kind > (3 if like is None else 4), "run of mates")
        for _ in range(count):
            if kind == 3 or like is None:
                partner = own.line()
                names += partner + b"\n"
            else:
                partner = partners.line()
            if kind < 3:
                names += head_of(partner, kind, patches) + (tails.line() if kind else b"") + b"\n"
    reject_if(own.left() or tails.left() or len(names) != size, "size of the names")
    return bytes(names)


def from_columns(fields, count, size):
    reject_if((count == 0) != (size == 0), "number of columns")
    counts = [[fields.varint() for _ in range(3)] for _ in range(count)]
    opcodes, text, numbers = (sum(row[k] for row in counts) for k in range(3))
    reject_if(opcodes > min(size, 2**23) or text > size + opcodes or numbers > opcodes, "counts")
    columns = [Column(fields, *row) for row in counts]
    names, at = bytearray(), 0
    for _ in range(opcodes):
        reject_if(at == count, "no column is left")
        field, ends_name = columns[at].step()
        names += field + b"\n" * ends_name
        at = 0 if ends_name else at + 1
        reject_if(len(names) > size, "size of the names")
    reject_if(any(c.texts.left() or c.numbers for c in columns), "texts or numbers are left")
    reject_if(at != 0 or len(names) != size, "size of the names")
    return bytes(names)
