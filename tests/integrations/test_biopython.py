"""Biopython on archives, judged by Biopython on the plain file."""

import copy
import gc
import inspect
import io
import pickle
import random
import re
import struct
from pathlib import Path

import pytest
from Bio import Align, AlignIO, SeqIO
from Bio.Seq import Seq
from Bio.SeqIO import InsdcIO, Interfaces
from Bio.SeqRecord import SeqRecord

import dnacodecs
from dnacodecs_integrations.biopython import entry_points, fasta_lines, formats
from integrations.twins import damage, genome, letters, odd_files, on_all_texts, outcome, store


def described(records):
    return [(r.id, r.name, r.description, bytes(r.seq), r.letter_annotations) for r in records]


def parsed(*arguments):
    return outcome(lambda: described(SeqIO.parse(*arguments)))


def records(count=3):
    rng = random.Random(1)
    return [
        SeqRecord(
            Seq(letters(rng, 150, "ACGT")),
            *(f"id{number}", f"id{number}", "a note"),
            annotations={"molecule_type": "DNA"},
            letter_annotations={"phred_quality": rng.choices(range(41), k=150)},
        )
        for number in range(count)
    ]


def unpacked(path):
    return dnacodecs.decompress(Path(path).read_bytes())


@on_all_texts
def test_parse_with_a_format(tmp_path, monkeypatch, texts):
    for number, (name, text) in enumerate(texts()):
        monkeypatch.setattr(fasta_lines, "_CHUNK_SIZE", (1 << 16, 1, 100, 700)[number % 4])
        plain, archive = store(tmp_path, text)
        for format in ("fasta", "fastq"):
            assert parsed(archive, format) == parsed(plain, format), (name, format)


@pytest.mark.parametrize("note", [b"", b"\tx\x1cy"])
def test_parse_many_short_records(tmp_path, note):
    plain, archive = store(tmp_path, b"".join(b">r%d%s\nAC\nG\n" % (n, note) for n in range(9000)))
    assert parsed(archive, "fasta") == parsed(archive) == parsed(plain, "fasta")


def test_parse_with_no_format_finds_the_records_of_odd_files(tmp_path):
    for name, (text, expected) in odd_files().items():
        _, archive = store(tmp_path, text, name)
        if expected is None:
            with pytest.raises(ValueError, match=r"line \d+|quality"):
                list(SeqIO.parse(archive))
            continue
        assert [(r.id, str(r.seq)) for r in SeqIO.parse(archive)] == expected, name
        if len(dict(expected)) == len(expected):
            found = SeqIO.index(archive)
            assert [(key, str(found[key].seq)) for key in found] == expected, name


def test_marks_titles_and_tabs_are_overlooked_with_no_format(tmp_path):
    _, archive = store(tmp_path, b"; title\r>a \xe9\rAC\tG\r\xef\xbb\xbf>b\tc\rT\r")
    assert [(r.description, r.seq) for r in SeqIO.parse(archive)] == [
        *(("a \udce9", "ACG"), ("b\tc", "T"))
    ]


def indexed(path, format):
    index = SeqIO.index(path, format)
    return [
        (key, index.get_raw(key), outcome(lambda k: described([index[k]]), key)) for key in index
    ]


@on_all_texts
def test_index(tmp_path, texts):
    compared = 0
    for name, text in texts():
        plain, archive = store(tmp_path, text)
        format = "fastq" if text.startswith(b"@") else "fasta"
        wanted = outcome(indexed, plain, format)
        is_lenient = name == "latin1-note.fa" or wanted is IndexError  # A header with no name.
        is_lenient |= format == "fastq" and wanted is ValueError
        is_lenient |= bool(re.search(b"[>@].*\xa0", text))  # Its keys are then not its ids.
        if not is_lenient and b"\t\n" not in text:
            assert outcome(indexed, archive, format) == wanted, name
            compared += isinstance(wanted, list)
    assert compared > 50


def test_index_decodes_only_what_is_sliced(tmp_path):
    plain, archive = store(tmp_path, genome(lengths=[("a", 1_500_000), ("b", 50)], alphabet="ACGT"))
    damage(archive)
    theirs, index = SeqIO.index(plain, "fasta")["a"], SeqIO.index(archive, "fasta")
    ours = index["a"]
    index.close()
    del index
    gc.collect()
    for record in (ours, copy.deepcopy(ours)):
        assert len(record) == 1_500_000
        for key in (5, -1, slice(10, 99), slice(-9, None), slice(90, 3, -7), slice(7, 2)):
            assert record.seq[key] == theirs.seq[key]
    assert outcome(ours.seq.__getitem__, 1_500_000) is IndexError
    for whole in str, pickle.dumps:
        with pytest.raises(dnacodecs.CorruptError):
            whole(ours.seq)


@pytest.mark.parametrize("format", ["fasta", "fastq", "genbank"])
def test_index_db_over_both_kinds_of_file(tmp_path, format):
    written = records(6)
    files = [str(tmp_path / name) for name in ("a.dnz", "b", "whole")]
    for file, part in zip(files, (written[:4], written[4:], written), strict=True):
        SeqIO.write(part, file, format)
    theirs = SeqIO.index(files[2], format)
    SeqIO.index_db(str(tmp_path / "db"), files[:2]).close()
    ours = SeqIO.index_db(str(tmp_path / "db"))
    assert described(ours.values()) == described(theirs.values())
    assert [ours.get_raw(key) for key in ours] == [theirs.get_raw(key) for key in theirs]
    assert list(SeqIO.index(files[0], key_function=str.upper)) == ["ID0", "ID1", "ID2", "ID3"]


@pytest.mark.parametrize(
    ("format", "suffix"),
    [
        *[("fasta", "fa"), ("fastq", "fq"), ("genbank", "gbk"), ("embl", "embl"), ("phd", "phd")],
        *[("clustal", "aln"), ("stockholm", "sto"), ("nexus", "nex"), ("pir", "pir")],
        *[("seqxml", "seqxml"), ("tab", None), ("qual", None), ("phylip", None)],
        *[("fasta-2line", None), ("fastq-solexa", None), ("imgt", None)],
    ],
)
def test_write_and_read_any_format(tmp_path, format, suffix):
    plain, archive = tmp_path / "plain", tmp_path / f"x.{suffix}.dnz"
    assert SeqIO.write(records(), archive, format) == SeqIO.write(records(), plain, format)
    assert unpacked(archive) == plain.read_bytes()
    assert parsed(archive, format) == parsed(plain, format)
    if suffix:
        SeqIO.write(records(2), archive)
        assert parsed(archive) == parsed(plain, format)[:2]


def test_a_writer_that_seeks(tmp_path):
    [record] = records(1)
    record.annotations |= {
        "flow_key": "TCAG",
        "flow_chars": "TACG" * 2,
        "flow_values": [0] * 8,
        "flow_index": [0] * 150,
        "clip_qual_left": 0,
        "clip_qual_right": 150,
        "clip_adapter_left": 0,
        "clip_adapter_right": 0,
    }
    for name in ("plain", "x.dnz"):
        SeqIO.write(iter([record]), tmp_path / name, "sff")
    assert unpacked(tmp_path / "x.dnz") == (tmp_path / "plain").read_bytes()
    assert SeqIO.read(tmp_path / "x.dnz").seq == record.seq


@pytest.mark.parametrize("target", ["fasta", "fastq-illumina", "qual", "tab"])
def test_convert(tmp_path, target):
    for name in ("in", "in.dnz"):
        SeqIO.write(records(), tmp_path / name, "fastq")
    assert SeqIO.convert(tmp_path / "in.dnz", "fastq", tmp_path / "out.dnz", target) == 3
    SeqIO.convert(tmp_path / "in", "fastq", tmp_path / "out", target)
    assert unpacked(tmp_path / "out.dnz") == (tmp_path / "out").read_bytes()
    assert SeqIO.convert(tmp_path / "in.dnz", out_file=tmp_path / "out.fa.dnz") == 3


@pytest.mark.parametrize("format", ["fasta", "clustal"])
def test_alignments(tmp_path, format):
    plain, archive, again = (str(tmp_path / name) for name in ("x", "x.dnz", "y.dnz"))
    for path in (plain, archive):
        AlignIO.write(Align.MultipleSeqAlignment(records()), path, format)
    assert unpacked(archive) == Path(plain).read_bytes()
    wanted = described(AlignIO.read(plain, format))
    assert described(AlignIO.read(archive)) == wanted == described(next(AlignIO.parse(archive)))
    assert AlignIO.convert(archive, format, again, "stockholm") == 1
    assert len(AlignIO.read(again)) == 3
    alignment = Align.read(plain, format)
    assert list(Align.read(archive, format)) == list(Align.read(archive)) == list(alignment)
    assert Align.write(alignment, again, format) == Align.write(alignment, plain, format)
    assert unpacked(again) == Path(plain).read_bytes()


@pytest.mark.parametrize("error", [ZeroDivisionError, TypeError, KeyboardInterrupt])
@pytest.mark.parametrize("format", ["fasta", "fastq", "genbank", "seqxml", "clustal"])
def test_a_failed_write_leaves_what_was_there(tmp_path, format, error):
    def failing():
        yield from records()
        raise error

    archive = tmp_path / "x.dnz"
    archive.write_bytes(b"before")
    with pytest.raises((error, RuntimeError)):
        SeqIO.write(failing(), archive, format)
    gc.collect()
    assert archive.read_bytes() == b"before" and list(tmp_path.iterdir()) == [archive]


def test_a_writer_class_used_directly(tmp_path):
    archive = tmp_path / "x.dnz"
    with pytest.raises(ValueError, match="molecule_type"):
        InsdcIO.GenBankWriter(archive).write_file([*records(), SeqRecord(Seq("A"), "bare")])
    assert not list(tmp_path.iterdir())
    try:
        raise KeyError
    except KeyError:
        InsdcIO.GenBankWriter(archive).write_file(records())
    assert len(parsed(archive)) == 3


def test_other_paths_and_handles_are_as_before(tmp_path):
    plain, archive = store(tmp_path, genome())
    for function in (SeqIO.parse, SeqIO.read, SeqIO.index, AlignIO.read):
        with pytest.raises(TypeError, match=rf"{function.__name__}\(\) missing 1 required"):
            function(plain)
    assert outcome(SeqIO.parse, archive, None) is TypeError
    assert outcome(SeqIO.parse, archive, "nonsense") is ValueError
    assert outcome(SeqIO.parse, archive, "fasta", None, 4) is TypeError
    assert outcome(SeqIO.parse, tmp_path / "missing.dnz", "fasta") is FileNotFoundError
    assert outcome(SeqIO.write, records(), tmp_path / "what.dnz") is ValueError
    assert parsed(io.StringIO(genome().decode()), "fasta") == parsed(plain, "fasta")
    assert parsed(dnacodecs.open(archive, "rt"), "fasta") == parsed(plain, "fasta")
    assert described(SeqIO.parse(format="fasta", handle=archive)) == parsed(plain, "fasta")
    assert list(inspect.signature(SeqIO.parse).parameters) == ["handle", "format", "alphabet"]


def test_a_seam_that_has_moved_gives_advice(tmp_path, monkeypatch):
    _, archive = store(tmp_path, genome())
    monkeypatch.delattr(Interfaces, "open")
    monkeypatch.delattr("Bio.File.open")
    entry_points._check_seam.cache_clear()
    with pytest.raises(dnacodecs.UnsupportedError, match=r"dnacodecs\.open"):
        SeqIO.parse(archive, "fasta")
    with pytest.raises(dnacodecs.UnsupportedError, match=r"dnacodecs\.open"):
        SeqIO.write(records(), tmp_path / "new.dnz", "fasta")
    assert not (tmp_path / "new.dnz").exists()
    assert len(parsed(dnacodecs.open(archive, "rt"), "fasta")) == 3


def test_the_functions_keep_their_parameters():
    for module in (SeqIO, AlignIO, Align):
        for name in entry_points.FUNCTIONS[module.__name__]:
            function = getattr(module, name)
            assert inspect.getfullargspec(function) == inspect.getfullargspec(function.__wrapped__)
    assert inspect.getfullargspec(SeqIO.parse).args == ["handle", "format", "alphabet"]


def abi_trace():
    tags = {b"PBAS2": b"ACGT", b"PCON2": b"\1\2\3\4", b"SMPL1": b"\3abc"}
    entries = b"".join(
        struct.pack(
            ">4sI2H2I4sI", tag[:4], int(tag[4:]), 18 if b"SM" in tag else 2, 1, 4, 4, data, 0
        )
        for tag, data in tags.items()
    )
    return b"ABIF" + struct.pack(">H4sI2H3I", 101, b"tdir", 1, 1023, 28, 3, 84, 30) + entries


TWOBIT = struct.pack("<4I", 0x1A412743, 0, 1, 0) + b"\1s"
TWOBIT += struct.pack("<9I", 22, 8, 1, 1, 2, 1, 4, 3, 0) + b"\x9c\x1b"
UNIPROT = b"""<?xml version="1.0"?><uniprot xmlns="http://uniprot.org/uniprot">
<entry dataset="Swiss-Prot"><accession>P1</accession><name>DEMO</name>
<sequence length="3" mass="1" checksum="0" modified="2000-01-01" version="1">MKV</sequence>
</entry></uniprot>"""


@pytest.mark.parametrize(
    ("name", "format", "content", "expected"),
    [
        ("310.ab1", "abi", abi_trace(), ("310", "ACGT")),
        ("s.2bit", "twobit", TWOBIT, ("<unknown name>", "ANNTtcaG")),
        ("p.xml", "uniprot-xml", UNIPROT, ("DEMO", "MKV")),
    ],
    ids=["abi", "twobit", "uniprot-xml"],
)
def test_binary_formats_read_as_the_plain_file(tmp_path, name, format, content, expected):
    plain, archive = store(tmp_path, content, name)
    assert parsed(archive) == parsed(archive, format) == parsed(plain, format)
    assert [(record.name, record.seq) for record in SeqIO.parse(archive)] == [expected]


@pytest.mark.parametrize(
    ("text", "format"),
    [
        (b">F1;size=3;\nACGT\n", "fasta"),
        (b">P1;size=3;\nMKV*\n", "fasta"),
        (b">DL;x\nAC\nGT\n>b\nA\n", "fasta"),
        (b">P1;x\n" + b"MKV" * 20 + b"\nMK*\n", "fasta"),
        (b">P1;x\nCRAMBIN\nMKV*\n", "pir"),
        (b">DL;x\n\nACGT\n*\n", "pir"),
        (b"ID   A1; SV 1; linear; protein; PRT; SYN; 14 AA.\nXX\n", "embl"),
        (b"ID   A_B   Reviewed;   14 AA.\nAC   P1;\n", "swiss"),
    ],
)
def test_formats_that_start_alike_are_told_apart(tmp_path, text, format):
    assert formats.from_content(store(tmp_path, text)[1]) == format
