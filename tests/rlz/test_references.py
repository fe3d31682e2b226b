"""A reference is known by its bases, found by its name, and never mistaken."""

import gzip
import io
import json
import os
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import dnacodecs
from dnacodecs import NoReferenceError, OptionError
from dnacodecs.api import cluster
from dnacodecs.decode import references
from dnacodecs.encode import rlz
from dnacodecs.reads.encoder import ReadEncoder
from dnacodecs.rlz.search import Factorizer
from faults.forging import flipped, member_of, parts_of, windows_of
from rlz.populations import descendant
from samples import dna, fasta, fastq, mutated

CONTIGS = [dna(40_000, 1), dna(9000, 2)[:4000] + b"N" * 5000 + dna(7000, 3)]
SAMPLE = descendant(CONTIGS, 1)
TEXT = fasta(SAMPLE, width=80)


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DNACODECS_REFERENCES", raising=False)
    (tmp_path / "ref.fa").write_bytes(fasta(CONTIGS))
    (tmp_path / "s.fa").write_bytes(TEXT)
    dnacodecs.compress_file("s.fa", reference="ref.fa")
    return tmp_path


def text_of(path, **settings):
    with dnacodecs.open(path, **settings) as file:
        return file.read()


@pytest.mark.parametrize("level", [1, 3, 6, 7])
def test_only_the_differences_are_stored(home, level):
    blob = dnacodecs.compress(TEXT, level, reference="ref.fa")
    assert len(blob) < 900
    assert dnacodecs.decompress(blob, reference=home / "ref.fa") == TEXT


def test_the_same_genome_serves_in_any_form(home):
    other = fasta([contig.lower() for contig in CONTIGS], width=31, end=b"\r\n")
    (home / "a.fa.gz").write_bytes(gzip.compress(other))
    for level in (1, 7):
        (home / f"{level}.dnz").write_bytes(dnacodecs.compress(other, level))
    from_archive = dnacodecs.compress(TEXT, reference="1.dnz")
    for form in ("ref.fa", "a.fa.gz", "1.dnz", "7.dnz"):
        assert dnacodecs.decompress(from_archive, reference=form) == TEXT
        with dnacodecs.Archive("s.fa.dnz", reference=form, cache_size=0) as archive:
            assert archive.fetch(1, 100, 9000) == SAMPLE[1][100:9000].decode()


def test_it_is_found_beside_the_archive_and_then_in_the_folders(home, monkeypatch):
    monkeypatch.chdir("/")
    assert text_of(home / "s.fa.dnz") == TEXT
    dnacodecs.compress_file(home / "ref.fa")
    os.remove(home / "ref.fa")
    assert text_of(home / "s.fa.dnz") == TEXT
    (home / "genomes").mkdir()
    os.rename(home / "ref.fa.dnz", home / "genomes" / "ref.fa.dnz")
    with pytest.raises(NoReferenceError, match=r"needs the reference 'ref.fa' \(56,000 bases\)"):
        text_of(home / "s.fa.dnz")
    (home / "ref.fa").write_bytes(fasta([dna(99)]))
    monkeypatch.setenv("DNACODECS_REFERENCES", os.pathsep.join(["/none", str(home / "genomes")]))
    assert text_of(home / "s.fa.dnz") == TEXT


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (fasta([dna(500)]), "its contig 'seq0' differs"),
        (fasta([mutated(CONTIGS[0], 0.0001), CONTIGS[1]]), "its contig 'seq0' differs"),
        (b"@r\nACGT\n+\nIIII\n", "it does not hold FASTA"),
        (b"", "it holds no sequence"),
        (gzip.compress(fasta(CONTIGS))[:-99], "cut short"),
        (flipped(dnacodecs.compress(fasta(CONTIGS)), 5000), "damaged"),
        (None, "No such file"),
    ],
    ids=range(7),
)
def test_a_wrong_reference_is_one_line_and_no_output(home, dnz, content, reason):
    if content is not None:
        (home / "other").write_bytes(content)
    status, out, err = dnz("-dc", "--ref", "other", "s.fa.dnz")
    assert (status, out, err.count("\n")) == (1, b"", 1)
    assert "other cannot be the reference" in err and reason in err


def test_an_archive_that_needs_a_reference_cannot_be_one(home):
    with pytest.raises(NoReferenceError, match="needs a reference itself"):
        dnacodecs.compress(TEXT, reference="s.fa.dnz")


@pytest.mark.parametrize("name", ["../ref.fa", "ABSOLUTE", "..", "", "a\0b", "file://ABSOLUTE"])
def test_a_name_leads_nowhere_but_the_folders(home, monkeypatch, name):
    [(window, body)] = windows_of((home / "s.fa.dnz").read_bytes())
    parts = parts_of(window, body)
    scope = parts.linking.scope
    named = scope.reference._replace(name=name.replace("ABSOLUTE", str(home / "ref.fa")))
    parts.linking = parts.linking._replace(scope=scope._replace(reference=named))
    (home / "sub").mkdir()
    (home / "sub" / "s.dnz").write_bytes(member_of([parts.chunk()]))
    monkeypatch.setenv("DNACODECS_REFERENCES", str(home / "sub"))
    with pytest.raises(NoReferenceError, match="put it beside the archive"):
        text_of("sub/s.dnz")
    assert text_of("sub/s.dnz", reference="ref.fa") == TEXT


def test_a_region_reads_little_of_an_archived_reference(home, monkeypatch):
    source = dna(2_000_000)
    (home / "big.dnz").write_bytes(dnacodecs.compress(fasta([source])))
    sample = mutated(source, 0.001)
    blob = dnacodecs.compress(fasta([sample]), reference="big.dnz")
    read, sizes = references._Archived.read, []

    def counted(self, start, stop):
        sizes.append(stop - start)
        return read(self, start, stop)

    monkeypatch.setattr(references._Archived, "read", counted)
    with dnacodecs.Archive(io.BytesIO(blob), reference="big.dnz") as archive:
        assert archive.fetch(0, 1_500_000, 1_501_000) == sample[1_500_000:1_501_000].decode()
    assert 0 < sum(sizes) <= 8192


def test_an_archive_pickles_with_its_reference(home):
    os.rename("ref.fa", "moved.fa")
    with dnacodecs.FastaFile("s.fa.dnz", reference="moved.fa") as file:
        assert pickle.loads(pickle.dumps(file)).fetch("seq0") == SAMPLE[0].decode()
    with dnacodecs.Archive("s.fa.dnz") as archive:  # Names and lengths need no bases.
        assert archive.lengths == [len(contig) for contig in SAMPLE]


@pytest.mark.parametrize("name", ["g.fa.xz", "g.fa.bz2", "g.fa.zst", "g.fa.bgzf", "g.fa.GZ"])
def test_it_is_still_found_once_it_has_been_made_an_archive(home, dnz, name):
    (home / name).write_bytes(gzip.compress(fasta(CONTIGS)))
    assert dnz("-f", "--rm", "--ref", name, "s.fa")[0] == dnz("--rm", name)[0] == 0
    assert text_of("s.fa.dnz") == TEXT


def test_a_file_given_for_a_folder_of_references_is_pointed_out(home, monkeypatch):
    os.rename("ref.fa", "moved.fa")
    monkeypatch.setenv("DNACODECS_REFERENCES", "moved.fa")
    with pytest.raises(NoReferenceError, match=r"lists moved\.fa, which is not a folder"):
        text_of("s.fa.dnz")


def test_it_is_found_beside_a_url(home):
    fsspec = pytest.importorskip("fsspec")
    store = fsspec.filesystem("memory")
    store.pipe("/links/ref.fa.dnz", dnacodecs.compress(fasta(CONTIGS)))
    store.pipe("/links/s.fa.dnz", (home / "s.fa.dnz").read_bytes())
    assert text_of("memory://links/s.fa.dnz") == TEXT
    with dnacodecs.Archive("memory://links/s.fa.dnz") as archive:
        assert archive.fetch(0, 5, 50) == SAMPLE[0][5:50].decode()


def test_the_reference_is_never_overwritten_or_removed(home, dnz):
    dnacodecs.compress_file("ref.fa")
    with pytest.raises(OptionError, match="same file as the reference"):
        dnacodecs.compress_file("ref.fa", reference="ref.fa.dnz", overwrite=True)
    with pytest.raises(OptionError, match="same file as the reference"):
        dnacodecs.open("ref.fa.dnz", "wb", reference="ref.fa.dnz")
    assert dnz("--rm", "--ref", "ref.fa", "ref.fa", "-o", "x.dnz")[0] == 1
    assert text_of("ref.fa.dnz") == (home / "ref.fa").read_bytes()


def test_a_reference_that_was_found_is_not_overwritten_either(home, dnz):
    status, _, err = dnz("-df", "s.fa.dnz", "-o", "ref.fa")
    assert status == 1 and "same file as the reference" in err
    assert (home / "ref.fa").read_bytes() == fasta(CONTIGS)


@pytest.mark.parametrize(
    "words",
    [
        "faidx s.fa.dnz seq0:1-9 -o ref.fa",
        "faidx s.fa.dnz --ref ref.fa --fai-idx ref.fa",
        "faidx all.dnz/s.fa seq0 -o ref.fa.dnz",
        "profile -7 -f s.fa.dnz -o ref.fa",
        "pack -f -o ref.fa.dnz s.fa.dnz",
        "pack -f --raw -o ref.fa.dnz s.fa.dnz",
    ],
)
def test_no_other_command_writes_over_the_reference(home, dnz, words):
    dnacodecs.pack("s.fa", "all.dnz", reference=dnacodecs.compress_file("ref.fa"))
    before = {path: path.read_bytes() for path in home.iterdir()}
    status, _, err = dnz(*words.split())
    assert status == 1 and "same file as the reference" in err
    assert {path: path.read_bytes() for path in home.iterdir()} == before
    assert dnz("faidx", "s.fa.dnz", "seq0:1-9", "-o", "s.fa")[0] == 0


def test_info_and_rm_say_that_it_is_needed(home, dnz):
    status, _, err = dnz("-f", "--rm", "--ref", "ref.fa", "s.fa")
    assert status == 0 and "keep ref.fa" in err and not os.path.exists("s.fa")
    assert "ref.fa (56,000 bases), without which" in dnz("info", "s.fa.dnz")[1].decode()
    [listed] = json.loads(dnz("info", "--json", "s.fa.dnz")[1])["references"]
    assert (listed["name"], listed["bases"]) == ("ref.fa", 56_000)
    assert dnz("faidx", "s.fa.dnz", "seq0:1-9")[1] == b">seq0:1-9\n" + SAMPLE[0][:9] + b"\n"
    assert dnz("-dcf", "s.fa.dnz")[1] == TEXT


def test_recover_asks_for_the_reference_and_does_not_call_it_damage(home, dnz):
    os.rename("ref.fa", "moved.fa")
    status, _, err = dnz("recover", "s.fa.dnz")
    assert status == 1 and "needs the reference" in err and not os.path.exists("s.fa.recovered")
    assert dnz("recover", "--ref", "moved.fa", "s.fa.dnz")[0] == 0
    assert (home / "s.fa.recovered" / "intact.fa").read_bytes() == TEXT


class Counting(ThreadPoolExecutor):
    def __init__(self):
        super().__init__(2)
        self.tasks = []

    def submit(self, task, *arguments):
        self.tasks.append(task.__name__)
        return super().submit(task, *arguments)


def test_a_worker_takes_a_whole_sample_if_it_sees_the_files(home, monkeypatch):
    local = (home / "s.fa.dnz").read_bytes()
    (home / "t.fa.gz").write_bytes(gzip.compress(TEXT) + b"more")
    with Counting() as executor, pytest.warns(dnacodecs.InputWarning, match="4 bytes"):
        dnacodecs.compress_file("t.fa.gz", reference="ref.fa", executor=executor)
    assert executor.tasks == ["_compress_here"] and (home / "t.fa.dnz").read_bytes() == local
    seen = cluster._seen

    def elsewhere(path):
        is_here = threading.current_thread() is threading.main_thread()
        return seen(path) if is_here else seen(path)._replace(stamp=(1, 2))

    monkeypatch.setattr(cluster, "_seen", elsewhere)
    with Counting() as executor:
        dnacodecs.compress_file("s.fa", "u.dnz", reference="ref.fa", executor=executor)
    assert "encode_bases" in executor.tasks and (home / "u.dnz").read_bytes() == local


@pytest.mark.parametrize("step", ["find", "write_targets"])
def test_verify_catches_links_that_would_give_other_bases(home, monkeypatch, step):
    assert (
        dnacodecs.compress(TEXT, reference="ref.fa", verify=True)
        == (home / "s.fa.dnz").read_bytes()
    )
    find, write_targets = Factorizer.find, rlz.write_targets

    def find_wrongly(self, *arguments):
        target = find(self, *arguments)
        self._builder.table.phrases.substitutions[0] ^= 4
        return target

    def write_wrongly(table, targets):
        table.phrases.substitutions[0] ^= 4
        written = write_targets(table, targets)
        table.phrases.substitutions[0] ^= 4
        return written

    wrong = {"find": (Factorizer, find_wrongly), "write_targets": (rlz, write_wrongly)}[step]
    monkeypatch.setattr(wrong[0], step, wrong[1])
    with pytest.raises(dnacodecs.PluginError, match="links decode to other bases"):
        dnacodecs.compress(TEXT, reference="ref.fa", verify=True)


@pytest.mark.parametrize("level", [3, 6])
def test_verify_catches_alignments_that_would_give_other_bases(home, monkeypatch, level):
    reads = [mutated(CONTIGS[0][at : at + 100], 0.02, at) for at in range(0, 9000, 30)]
    text, encode = fastq([*reads, dna(100, 9)]), ReadEncoder.encode
    blob = dnacodecs.compress(text, level, reference="ref.fa", verify=True)
    assert dnacodecs.decompress(blob, reference="ref.fa") == text

    def encode_wrongly(*arguments):
        encoded = encode(*arguments)
        encoded.unaligned[0] ^= 1
        return encoded

    monkeypatch.setattr(ReadEncoder, "encode", encode_wrongly)
    with pytest.raises(dnacodecs.PluginError, match="alignments decode to other bases"):
        dnacodecs.compress(text, level, reference="ref.fa", verify=True)
