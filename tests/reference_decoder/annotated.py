"""Annotated genomes: from notes and residues to text."""

import re
from itertools import product

from .fields import Fields, reject_if, seen

GENBANK, EMBL, GFF = 3, 4, 5
STANDARD = "KNKNTTTTRSRSIIMIQHQHPPPPRRRRLLLLEDEDAAAAGGGGVVVV*Y*YSSSS*CWCLFLF"
#: For a codon: what it means otherwise, and in which codes.
CHANGES = {
    "AAA": {"N": (9, 14, 21)},
    "AGA": {"*": (2,), "S": (5, 9, 14, 21, 24, 33), "G": (13,)},
    "AGG": {"*": (2,), "S": (5, 9, 14, 21), "G": (13,), "K": (24, 33)},
    "ATA": {"M": (2, 3, 5, 13, 21)},
    "CTA": {"T": (3,)},
    "CTC": {"T": (3,)},
    "CTG": {"T": (3,), "S": (12,), "A": (26,)},
    "CTT": {"T": (3,)},
    "TAA": {"Q": (6, 27, 28), "Y": (14, 29, 33), "E": (30, 31)},
    "TAG": {"Q": (6, 15, 27, 28), "L": (16, 22), "Y": (29,), "E": (30, 31), "W": (32,)},
    "TCA": {"*": (22,)},
    "TGA": {"W": (2, 3, 4, 5, 9, 13, 14, 21, 24, 27, 28, 31, 33), "C": (10,), "G": (25,)},
    "TTA": {"*": (23,)},
}
WORD = re.compile(rb"[A-Za-z0-9._]{0,64}")


def signed(fields):
    value = fields.varint()
    return -(value + 1) // 2 if value % 2 else value // 2


def record_bounds(layout, residues):
    fields, bounds = Fields(layout, 5), [0]
    while fields.left():
        fields.varint()
        bounds.append(bounds[-1] + fields.varint())
    return [*bounds, residues]


def located(location, residues):
    location = location.partition(b"/")[0]
    reject_if(b":" in location, "a location in another record")
    parts, depth, is_reversed, is_complement = [], 0, False, False
    for first, last, other in re.findall(rb"(?s)(\d+)(?:\.\D*(\d*))?|(.)", location):
        depth += (other == b"(") - (other == b")")
        is_reversed |= other == b"c" and depth == 0
        is_complement |= other == b"c" and depth > 0
        if first:
            reject_if(not 0 < int(first) <= int(last or first) <= len(residues), "a location")
            part = residues[int(first) - 1 : int(last or first)].replace(b"U", b"T")
            if is_complement != is_reversed:
                part = part[::-1].translate(bytes.maketrans(b"ACGT", b"TGCA"))
            parts.append(part)
            is_complement = False
    reject_if(not 0 < len(parts) <= 1024, "parts of a location")
    return b"".join(parts[::-1] if is_reversed else parts).decode("latin-1")


def protein(notes, location, residues):
    """Its letters, and the width of its lines."""
    reading, width, shortfall = notes.varint(), notes.varint(), signed(notes)
    code, frame = reading >> 3, reading >> 1 & 3
    bases = located(location, residues)[frame:]
    length = len(bases) // 3 - shortfall
    reject_if(not (0 < code < 34 and frame < 3 and width > 35 and 0 < length <= 65536), "reading")
    seen.update([f"genetic code {code}", f"frame {frame}"])
    table = dict(zip(map("".join, product("ACGT", repeat=3)), STANDARD, strict=True))
    table |= {c: acid for c, of in CHANGES.items() for acid, codes in of.items() if code in codes}
    letters = bytearray(ord(table.get(bases[3 * n : 3 * n + 3], "X")) for n in range(length))
    if reading & 1:
        letters[0] = ord("M")
    place = 0
    for _ in range(notes.varint()):
        place += notes.varint()
        reject_if(place >= length, "an exception outside a translation")
        letters[place] = notes.byte()
    return letters, width


def rows(syntax, number, letters):
    width = number if syntax == GFF else 60
    reject_if(not letters or not width, "rows")
    for at in range(0, len(letters), width):
        row = letters[at : at + width]
        groups = b"".join(b" " + row[n : n + 10] for n in range(0, len(row), 10))
        if syntax == GENBANK:
            yield b"%9d%b" % (number + at + 1, groups)
        else:
            yield row if syntax == GFF else b"    %-66b%10d" % (groups, number + at + len(row))


def word_of(notes, code, words):
    kind, slot = code >> 5 & 3, (code & 31) << 8 | notes.byte()
    seen.add(f"word {kind}")
    if kind == 0:
        word = notes.take(len(WORD.match(notes.data, notes.at)[0]))
    else:
        word = words.get(notes.varint() if kind == 3 else slot, b"")
    if kind == 2:
        end = len(word) - notes.varint()
        digits = re.search(rb"\d*\Z", word[: max(end, 0)])[0]
        number = int(digits or 0) + signed(notes)
        reject_if(not digits or not 0 <= number < 10 ** len(digits), "a step")
        word = word[: end - len(digits)] + b"%0*d" % (len(digits), number) + word[end:]
    reject_if(not word, "an empty word")
    words[slot] = word
    return word


def text_of(syntax, stream, all_residues):
    notes, residues, text, words = Fields(stream, 5), Fields(all_residues), bytearray(), {}
    has_returns = notes.byte()
    reject_if(has_returns > 1, "line ends")
    seen.add(f"line end {has_returns}")
    line_end, margin = b"\r\n"[not has_returns :], (b"FT" * (syntax == EMBL)).ljust(21)
    start = end = position = location = 0
    while notes.left():
        code = notes.byte()
        seen.add(f"note {code}" if code < 15 else "note")
        if code >= 128:
            text += word_of(notes, code, words)
        elif code >= 32 or code in (0, 9):
            text.append(code or notes.byte())
        elif code in (1, 2, 10):
            text += line_end + margin[: {1: 21, 2: 5, 10: 0}[code]]
            location = len(text) + 16 if code == 2 else location
        elif code == 3:
            reject_if(not location, "a translation with no feature")
            letters, width = protein(notes, bytes(text[location:]), all_residues[residues.at :])
            whole, location = b'/translation="' + letters, 0
            lines = (whole[at : at + width - 21] for at in range(0, len(whole), width - 21))
            text += (line_end + margin).join(lines)
        elif 4 <= code <= 7:
            value = start if code == 5 else end if code == 7 else position + signed(notes)
            reject_if(not 0 < value < 10**9, "a position")
            if code < 6:
                start, end = value, position
            position = value
            text += b"%d" % value
        elif 11 <= code <= 14:
            number = notes.varint() if code < 13 else 0
            letters = residues.take(notes.varint())
            if code == 14 or (code == 12 and syntax != GFF):
                letters = bytes(letter | 32 for letter in letters)
            if code < 13:
                letters = b"".join(row + line_end for row in rows(syntax, number, letters))
            text += letters
        else:
            reject_if(True, "an instruction of the notes")
    residues.finish()
    return bytes(text)
