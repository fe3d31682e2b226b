"""Whether an archive has records to offer and, if it has none, why and where."""

from __future__ import annotations

import re
from itertools import pairwise

from dnacodecs.access.store import Store
from dnacodecs.errors import NoRecordsError
from dnacodecs.text import block as kinds
from dnacodecs.text import utf16
from dnacodecs.text.block import FASTA, IN_SEQUENCE, OTHER, Block, largest_block
from dnacodecs.text.filler import INDENT

_PROBLEMS = {
    kinds.STRAY_MARK: "there is a '>' inside a sequence line (files joined with no newline?)",
    kinds.NUL_BYTE: "there is a NUL byte inside a sequence",
    kinds.BAD_READ: "a FASTQ record is cut off or malformed",
    kinds.MIXED_ENCODINGS: "UTF-16 meets other text (files of two encodings joined?)",
}
_OTHER_FORMATS = {
    rb"\xff\xfe|\xfe\xff|[>@]\0|\0[>@]": "some other text in UTF-16 or UTF-32",
    rb"LOCUS ": "GenBank",
    rb"ID   ": "EMBL or Swiss-Prot",
    rb"@(HD|SQ|RG|PG|CO)\t": "SAM",
}
#: Lines are counted up to here, since that means decoding all that comes before.
_MOST_COUNTED = 1 << 26
_LONGEST_INDENT = 1 << 10
_LONGEST_CHARACTER = 4


def check_records(store: Store) -> int:
    """The archive's syntax, FASTA or FASTQ. Anything else raises `NoRecordsError`."""
    blocks = store.blocks
    for number, block in enumerate(blocks):
        start = store.text_starts[number]
        if block.syntax == OTHER:
            raise _refusal(store, start, _describe(store.text(start, start + 16)))
        if block.syntax != blocks[0].syntax:
            raise _refusal(store, start, "FASTA and FASTQ archives were joined")
        if block.problem:
            raise _refusal(store, start + block.problem_at, _problem_of(block))
    for number, (before, block) in enumerate(pairwise(blocks), 1):
        if block.entry != before.exit:
            _check_joint(store, number)
    if store.residue_starts[-1] and not any(block.records for block in blocks):
        raise _refusal(store, 0, "the sequence has no header line starting with '>'")
    return blocks[0].syntax if blocks else FASTA


def _problem_of(block: Block) -> str:
    largest = largest_block(block.encoding)
    # Only a record that has not ended fills a block, but for the start of a character.
    if block.problem == kinds.BAD_READ and block.parsed_size > largest - _LONGEST_CHARACTER:
        return f"a FASTQ record is longer than the limit of {largest >> 20} MiB"
    return _PROBLEMS[block.problem]


def _describe(front: bytes) -> str:
    for pattern, name in _OTHER_FORMATS.items():
        if re.match(pattern, front):
            return f"the content is not FASTA or FASTQ but {name}"
    return "the content is not FASTA or FASTQ: no header line starts with '>' or '@'"


def _check_joint(store: Store, number: int) -> None:
    """A member that was added in the middle of a line was parsed as if it started one."""
    start, before = store.text_starts[number], store.blocks[number - 1]
    front, encoding = store.text(start, start + _LONGEST_INDENT), store.blocks[number].encoding
    front = utf16.narrowed(front, encoding)[0] if encoding else front
    goes_on = before.syntax == FASTA and before.exit == IN_SEQUENCE
    goes_on = goes_on and not re.match(INDENT + b"[>;#]", front)
    if not goes_on and not front.startswith((b"\r", b"\n")):
        raise _refusal(store, start, "archives were joined in the middle of a line")


def _refusal(store: Store, offset: int, reason: str) -> NoRecordsError:
    place = f"byte {offset}"
    if offset <= _MOST_COUNTED:
        text = store.text(0, offset)
        lines = text.count(b"\n") or text.count(b"\r")
        place = f"line {lines + 1} ({place})"
    return NoRecordsError(f"no records can be offered: at {place}, {reason}; the bytes are intact")
