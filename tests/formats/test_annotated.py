"""GenBank, EMBL and GFF3: exact, predicted, and with Biopython's records."""

import contextlib
import io
import random
import warnings

import pytest
from Bio import SeqIO
from Bio.Data import CodonTable

import dnacodecs
import reference_decoder
from annotated_samples import WRITERS, embl, genbank, proteome, records, strain
from dnacodecs.container.block import Format
from dnacodecs.formats import cutter
from faults.forging import member_of, parts_of, windows_of
from faults.fuzz import use_every_way
from faults.fuzz_annotated import mangled
from faults.processes import fuzzed
from samples import ROOT, dna, fasta

CORPUS = ROOT.parent / "shared" / "corpus" / "format-tests" / "biopython-annotated"
FORGERIES = 40
TITLE = b"GBBCT1.SEQ          Genetic Sequence Data Bank\n\n    2 loci\n\n"
VARIANTS = {
    "as it is": lambda text: text,
    "CRLF": lambda text: text.replace(b"\n", b"\r\n"),
    "upper case": lambda text: text.translate(bytes.maketrans(b"acgt", b"ACGT")),
    "no last newline": lambda text: text[:-1],
    "trailing spaces": lambda text: text.replace(b"a\n", b"a \n"),
}


def stored(tmp_path, text, name="x.dnz", **settings):
    (path := tmp_path / name).write_bytes(dnacodecs.compress(text, **settings))
    return path


def sequences_in(path):
    with dnacodecs.Archive(path) as archive:
        return {name: archive.fetch(at) for at, name in enumerate(archive.names)}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("format", WRITERS)
def test_records_and_text_come_back(tmp_path, format, variant):
    text, sequences = records(format, [9000, 1, 60, 61, 4005])
    if format != "gff3" or variant != "upper case":
        text = VARIANTS[variant](text)
    path = stored(tmp_path, text)
    assert dnacodecs.decompress(path.read_bytes()) == text
    assert reference_decoder.decode(path.read_bytes()) == text
    assert sequences_in(path) == sequences
    with dnacodecs.Archive(path) as archive:
        assert archive.format == format and archive.read(777, 9999) == text[777:9999]


@pytest.mark.parametrize("level", [1, 6, 9])
@pytest.mark.parametrize("format", WRITERS)
def test_every_level_keeps_records(tmp_path, format, level):
    text, sequences = records(format, [20_000, 3000])
    path = stored(tmp_path, text, level=level)
    assert dnacodecs.decompress(path.read_bytes()) == text and sequences_in(path) == sequences


@pytest.mark.parametrize("code", CodonTable.unambiguous_dna_by_id)
def test_translations_cost_next_to_nothing_in_every_code(code):
    write, sequence = (genbank, embl)[code % 2], dna(30_000, code)
    text, bare = (write("AB1", sequence, code, code, has) for has in (True, False))
    archive = dnacodecs.compress(text)
    assert reference_decoder.decode(archive) == text
    assert len(archive) - len(dnacodecs.compress(bare)) < 400  # They would take 4,000 bytes.


@pytest.mark.parametrize("format", WRITERS)
def test_records_may_be_longer_than_a_block(tmp_path, format, monkeypatch):
    monkeypatch.setattr(cutter, "_USUAL_BLOCK", 5000)
    monkeypatch.setattr(cutter, "_LARGEST_ANNOTATED", 20_000)
    text, sequences = records(format, [500, 700, 6000, 60_000, 100, 25_000] * 5)
    path = stored(tmp_path, text)
    assert dnacodecs.decompress(path.read_bytes()) == text and sequences_in(path) == sequences


@pytest.mark.parametrize("seed", range(30))
def test_any_mangled_text_comes_back(seed):
    rng = random.Random(seed)
    text = records(rng.choice(list(WRITERS)), [3000, 2000], seed)[0]
    text = text[:200] + mangled(rng, text[200:])
    archive = dnacodecs.compress(text, level=rng.choice([1, 3, 5]))
    assert dnacodecs.decompress(archive) == reference_decoder.decode(archive) == text


@pytest.mark.parametrize("seed", range(12))
def test_forged_windows_are_refused_or_right(seed, monkeypatch):
    monkeypatch.setattr(cutter, "_USUAL_BLOCK", 4000)
    rng = random.Random(seed)
    texts = [records(format, [1500] * 3)[0] for format in WRITERS] + [proteome(9) * 3]
    text, refused = texts[seed % 4], 0
    [(window, body)] = windows_of(dnacodecs.compress(text, level=rng.choice([1, 3])))
    for _ in range(FORGERIES):
        parts = parts_of(window, body)
        block = parts.blocks[number := rng.randrange(len(parts.blocks))]
        kind = rng.choice([*block.streams, rng.randrange(11)])
        data = mangled(rng, parts.streams[number].get(kind, b"")) * rng.randrange(2)
        if rng.random() < 0.6:
            size = block.streams[kind].size if kind in block.streams else rng.randrange(99)
            parts.put(number, kind, data, rng.randrange(4), size + rng.randrange(2))
        else:
            changes = {"format": rng.choice(list(Format)), "records": rng.randrange(5)}
            changes |= {"entry": rng.randrange(4), "is_fasta_reads": True}
            parts.blocks[number] = block._replace(**dict([rng.choice(list(changes.items()))]))
        forged = member_of([parts.chunk()])
        try:
            assert dnacodecs.decompress(forged) == text
        except dnacodecs.DnzError:
            refused += 1
        with contextlib.suppress(dnacodecs.DnzError), dnacodecs.Archive(io.BytesIO(forged)) as one:
            use_every_way(rng, one)
    assert refused > FORGERIES // 4


def test_notes_that_do_not_give_the_text_back_are_not_kept(monkeypatch):
    from dnacodecs.formats.annotated import parser

    text, notes_of = records("genbank", [3000])[0], parser.notes_of

    def wrong(*arguments):
        notes = notes_of(*arguments)
        notes[2] ^= 1
        return notes

    monkeypatch.setattr(parser, "notes_of", wrong)
    assert dnacodecs.decompress(dnacodecs.compress(text)) == text


@pytest.mark.parametrize(
    "format, old, new",
    [
        ("genbank", b"LOCUS", TITLE + b"LOCUS"),
        ("genbank", b"VERSION     AB1.2\n", b""),
        ("genbank", b"VERSION     AB1.2", b"VERSION"),
        ("genbank", b"VERSION     AB1.2", b"VERSION     other"),
        ("genbank", b"ACCESSION   AB1", b"ACCESSION   CD7 EF8"),
        ("genbank", b"ACCESSION   AB1\nVERSION     AB1.2", b"ACCESSION   \nVERSION"),
        ("embl", b"SV 2", b"SV XXX"),
        ("embl", b"AB1; SV 2; linear; genomic DNA; STD;", b"OLD standard; DNA;"),
    ],
)
def test_names_are_those_of_biopython(tmp_path, format, old, new):
    text = WRITERS[format]("AB1", dna(200)).replace(old, new)
    with warnings.catch_warnings(action="ignore"):
        record = SeqIO.read(io.StringIO(text.decode()), format)
    assert sequences_in(stored(tmp_path, text)) == {record.id: str(record.seq)}


def test_a_record_made_of_others_has_no_sequence(tmp_path):
    first = genbank("AB1", dna(200)).partition(b"ORIGIN")[0] + b"CONTIG      join(C.1:1..200)\n//\n"
    path = stored(tmp_path, first + genbank("AB2", dna(90)))
    assert sequences_in(path) == {"AB1.2": "", "AB2.2": dna(90).decode()}


def test_fasta_may_quote_genbank_in_its_title(tmp_path):
    text = b"LOCUS       AB1  90 bp\n>one\n" + dna(90) + b"\n"
    assert sequences_in(stored(tmp_path, text)) == {"one": dna(90).decode()}


def test_gff_with_no_sequence_says_so(tmp_path):
    path = stored(tmp_path, records("gff3", [5000])[0].partition(b"##FASTA")[0])
    with pytest.raises(dnacodecs.NoRecordsError, match="no ##FASTA"):
        sequences_in(path)


@pytest.mark.parametrize("format", WRITERS)
def test_the_readers_serve_regions(dnz, tmp_path, format):
    text, sequences = records(format, [5000, 3000])
    path, (name, sequence) = stored(tmp_path, text), list(sequences.items())[1]
    printed = f">{name}:11-80\n{sequence[10:70]}\n{sequence[70:80]}\n".encode()
    assert dnz("faidx", path, f"{name}:11-80") == (0, printed, "")
    assert "no index" in dnz("faidx", path)[2]
    with dnacodecs.FastaFile(path) as file:
        assert file.references == list(sequences) and file.lengths == [5000, 3000]
        assert file.fetch(name, 5, 500) == sequence[5:500]
    assert {record.id: str(record.seq) for record in SeqIO.parse(path)} == sequences
    index = SeqIO.index(str(path))
    assert list(index) == list(sequences) and str(index[name].seq) == sequence
    assert bool(index[name].features) == (format != "gff3")
    index.close()


@pytest.mark.parametrize("format", WRITERS)
def test_bases_are_shared_with_other_files_and_with_references(tmp_path, format):
    genome, folder = dna(300_000), tmp_path / "in"
    folder.mkdir()
    (folder / "a.fna").write_bytes(fasta([genome]))
    texts = {f"{n}.txt": WRITERS[format](f"AB{n}", strain(genome, n)) for n in range(3)}
    for name, text in texts.items():
        (folder / name).write_bytes(text)
    path = dnacodecs.pack(folder, tmp_path / "all.dnz")
    assert path.stat().st_size < 1.25 * len(genome) / 4
    with dnacodecs.Collection(path) as files:
        assert files["2.txt"].read() == texts["2.txt"]
        assert files["2.txt"].fetch("AB2.2", 9, 99) == strain(genome, 2)[9:99].decode()
    archive = dnacodecs.compress(texts["1.txt"], reference=folder / "0.txt")
    assert len(archive) < 0.2 * len(genome) / 4
    assert dnacodecs.decompress(archive, reference=folder / "0.txt") == texts["1.txt"]


@pytest.mark.skipif(not CORPUS.is_dir(), reason="the test files of Biopython are not here")
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_files_of_biopython(tmp_path, variant):
    for source in sorted(CORPUS.iterdir()):
        text, format = VARIANTS[variant](source.read_bytes()), "genbank"
        path = stored(tmp_path, text)
        assert dnacodecs.decompress(path.read_bytes()) == text
        format = "embl" if source.suffix == ".embl" else format
        try:
            with warnings.catch_warnings(action="ignore"):
                theirs = list(SeqIO.parse(io.StringIO(text.decode(), newline=None), format))
        except (ValueError, AssertionError):
            continue
        wanted = {one.id: str(one.seq) if one.seq.defined else "" for one in theirs}
        assert sequences_in(path) == wanted, source.name


def test_fuzzing_with_bounds_checks():
    outcomes = fuzzed("faults.fuzz_annotated", 0, 150)
    assert len(outcomes) == 3 and min(outcomes.values()) > 20
