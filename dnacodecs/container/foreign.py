"""Names a file that is not an archive by its first bytes."""

from __future__ import annotations

import re

#: No more than this is needed.
FRONT_SIZE = 6

_PACKED = {
    rb"\x1f\x8b\x08": "a gzip file",
    rb"BZh[1-9][1\x17]": "a bzip2 file",
    rb"\xfd7zXZ\0": "an xz file",
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "a zstd file",
    rb"PK(\x03\x04|\x05\x06|\x07\x08)": "a zip file",
    rb"7z\xbc\xaf\x27\x1c": "a 7-Zip file",
    rb"Rar!\x1a\x07": "a RAR file",
    rb"\x04\x22\x4d\x18": "an LZ4 file",
    rb"LZIP\x01": "an lzip file",
    rb"\x1f\x9d": "a compress (.Z) file",
    rb"CRAM[\x01-\x04]": "a CRAM file",
    rb"\x01\xf9\xec": "a NAF file",
    rb"NCBI\.s": "an SRA file",
}
_OTHERS = {
    rb"\x43\x27\x41\x1a|\x1a\x41\x27\x43": "a 2bit file",
    rb"BAM\x01": "a BAM file",
    rb"(?i)<(!doct|html|\?xml)": "a page of HTML or XML",
    rb"\xff\xfe|\xfe\xff": "UTF-16 text",
    rb"@(HD|SQ|RG|PG)\t": "plain SAM",
    rb"(\xef\xbb\xbf)?>[\t\n\r -~]*\Z": "plain FASTA",
    rb"(\xef\xbb\xbf)?@[\t\n\r -~]*\Z": "plain FASTQ",
    rb"(\xef\xbb\xbf)?[\t\n\r -~]+\Z": "plain text",
}


def _name(front: bytes, names: dict[bytes, str]) -> str | None:
    return next((name for mark, name in names.items() if re.match(mark, front[:FRONT_SIZE])), None)


def packed_kind(front: bytes) -> str | None:
    """Such as "a zip file", for what is compressed already."""
    return None if front[:1] in b">@" else _name(front, _PACKED)


def kind_of(front: bytes) -> str | None:
    return packed_kind(front) or _name(front, _OTHERS)
