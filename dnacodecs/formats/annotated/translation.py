"""Translates a feature from its location, as the text has it, and its record's residues."""

from __future__ import annotations

from itertools import product

import numpy as np

from dnacodecs.formats.annotated.notes import LARGEST_NUMBER, ZERO, is_digit
from dnacodecs.formats.scratch import scratch
from dnacodecs.kernels import I32, U8, Struct, routine, step

LONGEST_PROTEIN, _MOST_SEGMENTS = 1 << 16, 1 << 10
METHIONINE, _UNKNOWN = b"MX"
_COMPLEMENT, _OPEN, _CLOSE, _DOT, _COLON, _SLASH = b"c().:/"
#: The amino acids of AAA, AAC, and so on to TTT.
_STANDARD = "KNKNTTTTRSRSIIMIQHQHPPPPRRRRLLLLEDEDAAAAGGGGVVVV*Y*YSSSS*CWCLFLF"
#: How the genetic codes differ from it, by NCBI's numbers.
_CHANGES = {
    2: "AGA* AGG* ATAM TGAW",
    3: "ATAM CTAT CTCT CTGT CTTT TGAW",
    4: "TGAW",
    5: "AGAS AGGS ATAM TGAW",
    6: "TAAQ TAGQ",
    9: "AAAN AGAS AGGS TGAW",
    10: "TGAC",
    12: "CTGS",
    13: "AGAG AGGG ATAM TGAW",
    14: "AAAN AGAS AGGS TAAY TGAW",
    15: "TAGQ",
    16: "TAGL",
    21: "AAAN AGAS AGGS ATAM TGAW",
    22: "TAGL TCA*",
    23: "TTA*",
    24: "AGAS AGGK TGAW",
    25: "TGAG",
    26: "CTGA",
    27: "TAAQ TAGQ TGAW",
    28: "TAAQ TAGQ TGAW",
    29: "TAAY TAGY",
    30: "TAAE TAGE",
    31: "TAAE TAGE TGAW",
    32: "TAGW",
    33: "AGAS AGGK TAAY TGAW",
}
CODES = 34
#: A codon is three times two bits, or this or more if it has any other letter.
_AMBIGUOUS = 64


def _amino_acids(code: int) -> str:
    table = dict(zip(map("".join, product("ACGT", repeat=3)), _STANDARD, strict=True))
    table |= {change[:3]: change[3] for change in _CHANGES.get(code, "").split()}
    return "".join(table.values()) + "X"


_TABLES = np.frombuffer("".join(map(_amino_acids, range(CODES))).encode(), np.uint8)
_BASES = np.full(256, _AMBIGUOUS, np.uint8)
_BASES[list(b"ACGTU")] = 0, 1, 2, 3, 3


class Translator(Struct):
    #: All the block's, and their number.
    residues: U8
    count: int
    protein: U8
    #: For each part of the location: its first residue as it is read, its size, and 1 or -1.
    segments: I32
    segment_count: int = 0
    is_reversed: bool = False


def new_translator(residues: U8, count: int) -> Translator:
    segments = np.empty(3 * _MOST_SEGMENTS, np.int32)
    return Translator(residues, count, scratch("protein", LONGEST_PROTEIN), segments)


@step
def _number(text: U8, at: int, stop: int) -> tuple[int, int]:
    """The number here, and where it ends."""
    value = 0
    while at < stop and is_digit(text[at]):
        value, at = min(10 * value + text[at] - ZERO, LARGEST_NUMBER), at + 1
    return value, at


@routine
def read_location(translator: Translator, text: U8, at: int, stop: int, origin: int) -> int:
    """How many residues it has, or 0 if any is not here. The record's start at `origin`."""
    segments = translator.segments
    count = total = depth = 0
    translator.is_reversed = is_complement = False
    while at < stop and text[at] != _SLASH:
        byte = text[at]
        if byte == _COLON:
            return 0
        if not is_digit(byte):
            translator.is_reversed |= byte == _COMPLEMENT and depth == 0
            is_complement |= byte == _COMPLEMENT and depth > 0
            depth, at = depth + (byte == _OPEN) - (byte == _CLOSE), at + 1
            continue
        first, at = _number(text, at, stop)
        last = first
        if at < stop and text[at] == _DOT:
            while at < stop and not is_digit(text[at]):
                at += 1
            last, at = _number(text, at, stop)
        if count == _MOST_SEGMENTS or not 0 < first <= last <= translator.count - origin:
            return 0
        is_backward = is_complement != translator.is_reversed
        segments[3 * count] = origin + (last if is_backward else first) - 1
        segments[3 * count + 1], segments[3 * count + 2] = last - first + 1, 1 - 2 * is_backward
        count, total, is_complement = count + 1, total + last - first + 1, False
    translator.segment_count = count
    return total


@routine
def translate(translator: Translator, code: int, frame: int, length: int) -> None:
    """Fill `protein` with so many letters, X past the location's end."""
    residues, protein, segments = translator.residues, translator.protein, translator.segments
    table, done, codon, held = code * (_AMBIGUOUS + 1), 0, 0, -frame
    for number in range(translator.segment_count):
        row = 3 * (translator.segment_count - 1 - number if translator.is_reversed else number)
        at, left, stride = segments[row], segments[row + 1], segments[row + 2]
        flip = 63 if stride < 0 else 0
        while left and done < length:
            if held == 0 and left >= 3:
                whole = min(left // 3, length - done)
                for place in range(done, done + whole):
                    found = _BASES[residues[at]] << 4 | _BASES[residues[at + stride]] << 2
                    found |= _BASES[residues[at + 2 * stride]]
                    protein[place] = _TABLES[table + min(found ^ flip, _AMBIGUOUS)]
                    at += 3 * stride
                done, left = done + whole, left - 3 * whole
                continue
            codon = (codon << 2 if held > 0 else 0) | _BASES[residues[at]] ^ flip & 3
            at, left, held = at + stride, left - 1, held + 1
            if held == 3:
                protein[done] = _TABLES[table + min(codon, _AMBIGUOUS)]
                done, held = done + 1, 0
    for place in range(done, length):
        protein[place] = _UNKNOWN
