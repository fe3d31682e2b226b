"""Tells from the start of a text what it is."""

from __future__ import annotations

import re
from typing import NamedTuple

from dnacodecs.container.block import EMBL, FASTA, FASTQ, GENBANK, GFF, OTHER, Format
from dnacodecs.formats.filler import COMMENT, INDENT

#: How much of a text is looked at.
SAMPLE = 1 << 20
#: A FASTA header is looked for this far beyond any comments.
_NEAR = 1 << 16
_BARE_SEQUENCE = b"ACGTUNRYKMSWBDHVacgtunrykmswbdhv-\r\n"
_LETTERS = rb"[A-Za-z0-9.*\-\x80-\xff \t]++"
_LINE = rb"[^\r\n]*+(?:\r\n?|\n)"
_PREAMBLE = rb"(?>(?:(?:%b|%b)(?:\r\n?|\n))*)%b" % (COMMENT.pattern, INDENT, INDENT)
_SAM = rb"@(HD|SQ|RG|PG|CO)\t[^\n]*\n?(@|.*\t|$)"
#: The start of a read: up to its plus, or to the sample's end if it is that long.
_READ = rb"%b@%b(?:(?>(?:%b[\r\n]++)+)\+|[A-Za-z\r\n]{1000,}+\Z)" % (INDENT, _LINE, _LETTERS)
_FASTA_RECORD = rb"%b>%b(?:[ACGTUNacgtun]{4}|[A-Za-z*\-]{20})" % (INDENT, _LINE)
#: What is left of a read that has lost some of its lines.
_BROKEN_READ = rb"\+(?! +\S|\+)|%b@%b(?:[ACGTUNacgtun]++[\r\n]|\+)" % (INDENT, _LINE)
#: A line that is no title: of bases, or of so many residues that it is no word or rule.
_SEQUENCE_LINE = (
    rb"(?:\A|[\r\n])[ \t]*([ACGTUNacgtun]+|(?=(?:[-*]*[A-Za-z]){10})[A-Za-z*\-]{20,})[ \t]*[\r\n]"
)
_SWISS_PROT = rb"eviewed;|(?:STANDARD|PRELIMINARY); +PRT"
#: A release of GenBank has a title, and a mail or a web page may too. Swiss-Prot is not EMBL.
_ANNOTATED = {
    GFF: rb"\A(?:\xef\xbb\xbf)?##gff-version[ \t]+3",
    GENBANK: rb"(?m)^(?:\xef\xbb\xbf)?LOCUS  *\S[^\r\n]*\r?\n",
    EMBL: rb"(?m)^(?:\xef\xbb\xbf)?ID   (?![^\n]*(?:%b))[^\r\n;]*;[^\r\n]*\r?\n" % _SWISS_PROT,
}
_LONGEST_RELEASE_TITLE = 1 << 12
LOST_HEADER = "sequence stands above the first header line, so a record has lost its name"


class Opening(NamedTuple):
    format: Format
    #: How much of the text may stand above the first record, and belong to none.
    title_size: int = 0


def annotated_format(front: bytes) -> Format | None:
    front = front[:_LONGEST_RELEASE_TITLE]
    for format, pattern in _ANNOTATED.items() if front[:1] not in b">@" else ():
        if found := re.search(pattern, front):
            # The title of FASTA may quote a GenBank header, and binary files may hold anything.
            has_header = format is not GFF and re.search(rb"(?m)^[>@]", front)
            return None if has_header or b"\0" in front[: found.start()] else format
    return None


def sniff(sample: bytes) -> Opening:
    if format := annotated_format(sample):
        return Opening(format)
    start = re.match(_PREAMBLE, sample).end()  # type: ignore[union-attr]
    near = sample[start : start + _NEAR]
    if re.match(_FASTA_RECORD, near):
        return Opening(FASTA, start)
    text = sample[start:]
    if re.match(_SAM, near) or (not text and re.search(b"[;#]", sample)):
        return Opening(OTHER)
    if b"@" in text and (read := _find_line(_READ, text)) is not None:
        title = text[:read]
        if b"\0" not in title and _find_line(_FASTA_RECORD, title) is None:
            is_sound = _find_line(_BROKEN_READ, title) is None
            return Opening(FASTQ, start + read if is_sound else 0)
    is_fasta = _find_line(_FASTA_RECORD, near) is not None and _find_line(rb"\+", near) is None
    if near.startswith(b"@") and not is_fasta:
        return Opening(FASTQ)
    if (header := _find_line(INDENT + b">", near)) is not None:
        return Opening(OTHER) if b"\0" in near[:header] else Opening(FASTA, start + header)
    # Bare sequence may go on from a record of the archive that it is appended to.
    return Opening(OTHER if near.translate(None, _BARE_SEQUENCE) else FASTA)


def sequence_in_title(front: bytes) -> int | None:
    """Where a line of sequence starts above the first header of a text that starts so."""
    end = _find_line(INDENT + b"[>@]", front)
    found = (re.match if end is None else re.search)(_SEQUENCE_LINE, front[:end])
    return found and found.start(1)


def follows_on(front: bytes, mark: bytes, is_strict: bool) -> bool:
    """Whether a text that starts so would add nothing to a record before it."""
    start = re.match(rb"(?:[ \t]*[\r\n])*" if is_strict else _PREAMBLE, front).end()  # type: ignore[union-attr]
    return front[start : start + 1] in (mark, b"")


def _find_line(pattern: bytes, text: bytes) -> int | None:
    """Where the first line starts at which the pattern matches."""
    if re.match(pattern, text):
        return 0
    found = re.search(rb"[\r\n](?:%b)" % pattern, text)
    return found.start() + 1 if found else None
