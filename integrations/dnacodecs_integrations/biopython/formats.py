"""Finds Biopython's name for a format, from an archive's content or from its file name."""

from __future__ import annotations

import contextlib
import os
import re

import dnacodecs
from dnacodecs.paths import plain_path, shown
from dnacodecs_integrations.checks import expanded

_PIR = r"(P1|F1|D1|DL|DC|RL|RC|N3|N1|XX);"
_NARROWEST_FASTA = 40
_SIGNATURES = {
    "genbank": rb"LOCUS |[^\n]*Genetic Sequence Data Bank",
    "swiss": rb"ID   [^\n]* AA\.\s*\nAC   ",
    "embl": rb"ID   ",
    "clustal": rb"CLUSTAL|MUSCLE|PROBCONS|MSAPROBS|Kalign|Biopython",
    "stockholm": rb"# STOCKHOLM",
    "nexus": rb"(?i)\s*#NEXUS",
    "maf": rb"(track[^\n]*\n)?##maf",
    "mauve": rb"#FormatVersion Mauve",
    "msf": rb"!!(AA|NA)_MULTIPLE_ALIGNMENT|PileUp",
    "sam": rb"@(HD|SQ|RG|PG|CO)\t",
    "phd": rb"BEGIN_SEQUENCE",
    "ace": rb"AS +\d+ +\d+",
    "sff": rb"\.sff",
    "abi": rb"ABIF",
    "twobit": rb"\x1aA'C|C'A\x1a",
    "seqxml": rb"(?s)\s*<.*<seqXML",
    "uniprot-xml": rb"(?s)\s*<.*<uniprot",
}
_SUFFIXES = {
    "fasta": "fa fasta fna faa ffn frn fas fsa mfa afa",
    "fastq": "fq fastq",
    "genbank": "gb gbk gbff genbank",
    "clustal": "aln clustal",
    "stockholm": "sto sth stk stockholm",
    "phylip": "phy phylip",
    "nexus": "nex nexus",
    **{name: name for name in ("embl", "maf", "sam", "sff", "qual", "pir", "phd", "seqxml")},
}


def from_content(path: str) -> str:
    with dnacodecs.Archive(expanded(path)[0]) as archive:
        with contextlib.suppress(dnacodecs.NoRecordsError):
            if len(archive) and archive.text_range(0)[0] == 0:  # Then no bases need decoding.
                return "pir" if _is_pir(archive) else of_records(archive)
        front = archive.read(0, 4096)
        for name, signature in _SIGNATURES.items():
            if re.match(signature, front):
                return name
        try:
            return of_records(archive)
        except dnacodecs.NoRecordsError as error:
            raise dnacodecs.NoRecordsError(
                f"{shown(path)}: {error} (try naming the format)"
            ) from None


def of_records(archive: dnacodecs.Archive) -> str:
    """Biopython has no parser for GFF3, whose records are FASTA once it is tidied."""
    return "fasta" if archive.format == "gff3" else archive.format


def _is_pir(archive: dnacodecs.Archive) -> bool:
    """A FASTA name may start as PIR's does. PIR then has a description, and ends with a star."""
    if archive.format != "fasta" or not re.match(_PIR, archive.header(0)):
        return False
    start, stop = archive.text_range(0)
    lines = archive.read(start, min(stop, start + 4096)).rstrip().splitlines()[1:]
    if len(lines) < 2 or archive.fetch(0, max(archive.length(0) - 1, 0)) != "*":
        return False
    is_full_line = lines[0].isalpha() and len(lines[0]) >= max(len(lines[1]), _NARROWEST_FASTA)
    return not is_full_line


def from_name(path: str) -> str:
    suffix = os.path.splitext(plain_path(path))[1][1:].lower()
    for name, suffixes in _SUFFIXES.items():
        if suffix in suffixes.split():
            return name
    raise dnacodecs.OptionError(
        f"{shown(path)}: give a format to write, or a name that shows it, like x.fa.dnz"
    )
