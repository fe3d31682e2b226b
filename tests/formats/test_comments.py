"""Files as people have them give the records of the clean file, at its size."""

import io
import random

import pytest
from Bio import SeqIO
from hypothesis import given, settings
from hypothesis import strategies as st

import dnacodecs
import reference_decoder
from dnacodecs.container.sequential import read_windows
from dnacodecs.formats import cutter, split
from samples import dna, fasta, fastq

SEQUENCES = [dna(size) for size in (250, 120, 61, 7, 180, 33)]
FASTA, FASTQ = fasta(SEQUENCES).decode(), fastq(SEQUENCES).decode()
LOG = "job 7 started\n> run(x)\n+ module load bwa\n@echo off\nloaded: 5'->3' \u2713\n\n"


def each_line(text, change, numbers=range(4), period=4):
    lines = enumerate(text.splitlines())
    return "".join((change(line) if n % period in numbers else line) + "\n" for n, line in lines)


def before_records(text, prefix):
    mark = ">seq" if text.startswith(">") else "@read"
    return text.replace(mark, prefix + mark)


def in_sequences(text, change):
    if text.startswith("@"):
        return each_line(text, change, (1, 3))
    return each_line(text, lambda line: line if line[0] == ">" else change(line))


def in_tens(line, space):
    return space.join(line[at : at + 10] for at in range(0, len(line), 10))


CHANGES = {
    "title": lambda text: "Exported on Monday, 5'->3'\n\n" + text,
    "comments": lambda text: before_records(text, ";a note > b\n  # @more\n") + "# the end",
    "long comment": lambda text: before_records(text, "#" + "long ACGT " * 9 + "\n"),
    "control-z": lambda text: text + "\x1a" * 3,
    "control-z on the last line": lambda text: text[:-1] + "\x1a",
    "joined with control-z": lambda text: before_records(text, "\x1a"),
    "joined with marks": lambda text: before_records(text, "\ufeff"),
    "marks before comments": lambda text: before_records(text, "\ufeff\ufeff; x\n\ufeff\n"),
    "indented": lambda text: before_records(text, " \t\xa0"),
    "no-break spaces": lambda text: in_sequences(text, lambda line: in_tens(line, "\xa0")),
    "other spaces": lambda text: in_sequences(text, lambda line: f"\u202f{line}\u200b \u3000\f"),
    "latin-1 spaces": lambda text: in_sequences(text, lambda line: line + "\udca0"),
    "blank lines": lambda text: before_records(text, "\n \n\xa0\n"),
    "clean": lambda text: text,
}
ENCODINGS = ["utf-8", "utf-16", "utf-16-le", "utf-16-be"]


def stored(folder, text, window=None):
    options = {"window": window} if window else None
    (folder / "x.dnz").write_bytes(dnacodecs.compress(text, 1, options=options, threads=1))
    return folder / "x.dnz"


def described(records):
    return [(r.id, r.description, str(r.seq), r.letter_annotations) for r in records]


def in_archive(path):
    with dnacodecs.Archive(path) as archive:
        qualities = archive.fetch_qualities if archive.format == "fastq" else archive.length
        return [(n, archive.header(n), archive.fetch(n), qualities(n)) for n in archive.names]


def assert_same_records(folder, text, clean, window=None):
    syntax = "fasta" if clean.startswith(">") else "fastq"
    records = described(SeqIO.parse(io.StringIO(clean), syntax))
    expected = in_archive(stored(folder, clean.encode()))
    path = stored(folder, text, window)
    assert dnacodecs.decompress(path.read_bytes(), threads=1) == text
    assert in_archive(path) == expected
    assert described(SeqIO.parse(path)) == described(SeqIO.index(path).values()) == records


@pytest.mark.parametrize(
    "clean",
    [fasta(SEQUENCES[2:4]).decode(), fastq(SEQUENCES[2:4]).decode()],
    ids=["fasta", "fastq"],
)
@pytest.mark.parametrize("change", CHANGES)
def test_the_records_are_those_of_the_clean_file(tmp_path, monkeypatch, clean, change):
    monkeypatch.setattr("dnacodecs.api.tidy._BLOCK_SIZE", 50)
    ends, windows = ["\n", "\r\n", "\r"] * 2, [9, None, 40, None, None, 100]
    for encoding, end, window in zip(ENCODINGS * 2, ends, windows, strict=False):
        if encoding == "utf-8" or "latin-1" not in change:
            text = CHANGES[change](clean).replace("\n", end).encode(encoding, "surrogateescape")
            assert_same_records(tmp_path, text, clean, window)


@pytest.mark.parametrize("title", [LOG, ">>> starting\nDone\n", "a line\n" * 20_000], ids=len)
def test_a_log_above_the_first_read(tmp_path, title):
    expected = in_archive(stored(tmp_path, FASTQ.encode()))
    for window in (5000, None):
        path = stored(tmp_path, (title + FASTQ).encode(), window)
        assert in_archive(path) == expected
    assert [record.id for record in SeqIO.parse(path)] == [name for name, *_ in expected]


def test_a_title_like_a_read_above_fasta(tmp_path):
    assert_same_records(tmp_path, b"@echo off\n" + FASTA.encode(), FASTA)


@pytest.mark.parametrize(
    ("text", "why"),
    [
        (b"CGT\n+\nIII\n" + FASTQ.encode(), "line 1 .*cut off"),
        (b"@lost\nACGT\n" + FASTQ.encode(), "line 1 .*cut off"),
        (b"log\n@short\nACGT\n+\nII\n" + FASTQ.encode(), "line 2 .*cut off"),
        (FASTQ.encode() + b"job done\n", "line 25 .*cut off"),
        (FASTA.encode("utf-16") + FASTA.encode() * 2, "line 21 .*two encodings"),
        (FASTA.encode() + FASTA.encode("utf-16"), "line 21 .*two encodings"),
        (b"title\n>a\n" + dna(50) + b">b\n", "line 3 .*'>' inside"),
    ],
    ids=range(7),
)
def test_damage_is_not_overlooked(tmp_path, text, why):
    for window in (20, None):
        with pytest.raises(dnacodecs.NoRecordsError, match=why):
            len(dnacodecs.Archive(stored(tmp_path, text, window)))


def test_qualities_beyond_ascii_are_still_qualities(tmp_path):
    archive = dnacodecs.Archive(stored(tmp_path, b"@a\nAC\n+\n\xa0I\n@b\nG\n+\n\x1a\n"))
    assert [archive.fetch_qualities(name) for name in "ab"] == ["\xa0I", "\x1a"]


@pytest.mark.parametrize("count", [3, 2500])
def test_a_name_ends_at_a_no_break_space(tmp_path, count):
    path = stored(tmp_path, "".join(f">r{n}\xa0\xe0 note\nAC\n" for n in range(count)).encode())
    archive = dnacodecs.Archive(path)
    assert archive.names == [record.id for record in SeqIO.parse(path)]
    assert (archive.names[2], archive.index("r2")) == ("r2", 2)
    as_pysam = dnacodecs.FastaFile(path)
    assert "r2" not in as_pysam and as_pysam["r2\xa0\xe0"] == "AC"


@pytest.mark.parametrize(
    "change", ["title", "comments", "joined with marks", "no-break spaces", "utf-16"]
)
def test_the_size_is_that_of_the_clean_file(change):
    reads = fastq([dna(100, seed) for seed in range(1000)]).decode()
    for clean in (fasta([dna(100_000), dna(100_001)]).decode(), reads):
        text = clean.encode(change) if change == "utf-16" else CHANGES[change](clean).encode()
        size = len(dnacodecs.compress(clean.encode()))
        assert len(dnacodecs.compress(text)) < size + 200 + size // 200


@pytest.mark.parametrize("encoding", ENCODINGS[1:])
def test_places_in_utf16_are_those_of_the_original(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(cutter, "SAMPLE", 101)
    records = [f">r{n} \xfc\u4e2d\U0001f9ec\ud800\n{'ACGT' * n}\n" for n in range(1, 9)]
    text = "".join(records).encode(encoding, "surrogatepass")
    for window in (11, None):
        path = stored(tmp_path, text, window)
        archive = dnacodecs.Archive(path)
        parts = [archive.read(*archive.text_range(number)) for number in range(len(archive))]
        plain = encoding.replace("16", "16-le") if encoding == "utf-16" else encoding
        assert parts == [record.encode(plain, "surrogatepass") for record in records]
        assert reference_decoder.decode(path.read_bytes()) == text
    with pytest.raises(dnacodecs.NoRecordsError, match="UTF-16"):
        archive.fai()


PARTS = [b">", b"@", b"+", b";", b"#", b"\n", b"\r", b" ", b"\x1a", b"\xa0", b"\xc2", b"\0"]
PARTS += [b"\xef\xbb\xbf", b"ACGT", b"\xd8", b"\xdc", b"\n@r\nAC\n+\nII\n", b"MKVLLEEPQ"]


@settings(max_examples=100)
@given(
    st.sampled_from([">a\nACGT\n", "@r\nAC\n+\nII\n"]),
    st.sampled_from(ENCODINGS),
    st.lists(st.sampled_from(PARTS), max_size=30).map(b"".join),
    st.sampled_from([8, 13, 1000]),
    st.booleans(),
)
def test_any_bytes_come_back(start, encoding, rest, window, is_encoded):
    text = start.encode(encoding) + rest
    if is_encoded:
        text = (start + rest.decode("utf-8", "replace")).encode(encoding)
    blob = dnacodecs.compress(text, 1, options={"window": window}, threads=1)
    assert dnacodecs.decompress(blob, threads=1) == reference_decoder.decode(blob) == text
    try:
        archive = dnacodecs.Archive(io.BytesIO(blob))
        sequences = [archive.fetch(number) for number in range(len(archive))]
    except dnacodecs.NoRecordsError:
        return
    if is_encoded:
        tidied = dnacodecs.compress(dnacodecs.tidy(io.BytesIO(text)).read(), 1, threads=1)
        archive = dnacodecs.Archive(io.BytesIO(tidied))
        assert [archive.fetch(number) for number in range(len(archive))] == sequences


def test_tidy_passes_on_what_it_does_not_understand():
    for text in (b"", b"LOCUS x\n# y\n", b"@r\nAC\n+\nI\n", FASTA.encode(), FASTQ.encode()):
        assert dnacodecs.tidy(io.BytesIO(text)).read() == text


def test_reads_are_cut_only_between_records():
    rng = random.Random(1)
    for end, width in ((b"\n", 500), (b"\r\n", 500), (b"\n", 10)):
        reads = []
        for number in range(300):
            length = rng.choice([0, 20, 40, 400])
            bases, qualities = dna(length, number), dna(length, number, b"@+A")
            lines = [
                [part[at : at + width] for at in range(0, length, width)]
                for part in (bases, qualities)
            ]
            reads.append(end.join([b"@r%d" % number, *lines[0], b"+", *lines[1], b""]))
        blob = dnacodecs.compress(b"".join(reads), 1, options={"window": 6000})
        blocks = [block for window, _ in read_windows(io.BytesIO(blob)) for block in window.blocks]
        assert len(blocks) > 9 and not any(block.problem for block in blocks)
        assert sum(block.records for block in blocks) == 300


def test_a_block_stored_as_text_keeps_the_rules_that_it_was_written_by(tmp_path, monkeypatch):
    text, parse = b">p\n;x\nMK\xa0V\n", split.parse

    def as_text(parser, block, models, like):
        return split._as_text(block.buffer[: block.size], models)

    monkeypatch.setattr(split, "_smallest_form", as_text)
    assert dnacodecs.Archive(stored(tmp_path, text)).fetch("p") == "MKV"
    with monkeypatch.context() as format_1:
        format_1.setattr(split, "parse", lambda piece: parse(piece, knows_comments=False))
        path = stored(tmp_path, text)
    assert dnacodecs.Archive(path).fetch("p") == ";xMK\xa0V"


def test_utf16_is_recovered_by_whole_records(tmp_path, dnz):
    text = fasta([dna(9000, seed) for seed in range(40)]).decode().encode("utf-16-be")
    blob = bytearray(stored(tmp_path, text, 30_000).read_bytes())
    blob[len(blob) // 2] ^= 1
    (tmp_path / "x.dnz").write_bytes(blob)
    dnz("recover", "x.dnz", "-o", "saved")
    saved = max((tmp_path / "saved").iterdir(), key=lambda path: path.stat().st_size)
    records = saved.read_bytes().decode("utf-16-be").split(">")[1:]
    assert 30 < len(records) < 40
    assert set(records) < set(text.decode("utf-16-be").split(">"))
