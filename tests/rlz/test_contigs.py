"""Any file that has the contigs that were copied from serves as the reference."""

import io
import random
from pathlib import Path

import pytest

import dnacodecs
from annotated_samples import genbank
from dnacodecs import NoReferenceError
from dnacodecs.encode import rlz
from faults.forging import windows_of
from samples import dna, fastq, mutated, reverse_complement

CONTIGS = {f"c{number}": dna(9001 + 2 * number, number) for number in range(4)}


def text_of(contigs):
    return b"".join(b">%s\n%s\n" % (name.encode(), bases) for name, bases in dict(contigs).items())


def stored(text, contigs=CONTIGS, **settings):
    Path("ref.fa").write_bytes(text_of(contigs))
    return dnacodecs.compress(text, reference="ref.fa", **settings)


def opened(blob, contigs):
    Path("other.fa").write_bytes(text_of(contigs))
    with dnacodecs.Archive(io.BytesIO(blob), reference="other.fa") as archive:
        text = archive.read()
    assert (
        dnacodecs.decompress(blob, reference=dnacodecs.compress_file("other.fa", overwrite=True))
        == text
    )
    return text


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("kind", ["genome", "windows", "reads"])
def test_order_names_and_decoys_do_not_matter(kind, monkeypatch):
    sample = {name: mutated(bases, 0.002) for name, bases in CONTIGS.items()}
    text = text_of(sample | {"c2": reverse_complement(sample["c2"])})
    if kind == "reads":
        text = fastq(
            [bases[at : at + 100] for bases in sample.values() for at in range(0, 8900, 50)]
        )
    if kind == "windows":
        monkeypatch.setattr(rlz, "_MOST_PHRASES_BYTES", 1)
    blob = stored(text, options={"window": 10_000})
    assert len(windows_of(blob)) > 2 or kind != "windows"
    others = {"decoy": dna(333, 9)} | {f"chr{n}": CONTIGS[n].lower() for n in reversed(CONTIGS)}
    assert opened(blob, others) == text


@pytest.mark.parametrize("level", [3, 6])
def test_reads_need_only_the_contigs_that_they_lie_on(level):
    joined = b"".join(CONTIGS.values())
    reads = [mutated(joined[at : at + 100], 0.02, at) for at in range(8990, 17_920, 10)]
    text = fastq([reverse_complement(read) if at % 2 else read for at, read in enumerate(reads)])
    blob = stored(text, level=level)
    assert opened(blob, {"c1": CONTIGS["c1"], "c2": b"N" * 9005}) == text
    with pytest.raises(NoReferenceError, match="contig 'c1'"):
        opened(blob, {"c0": CONTIGS["c0"]})


def test_an_unused_contig_may_be_masked_though_a_copy_ran_into_it():
    joined = b"".join(CONTIGS.values())
    text = text_of({"x": joined[9001 - 20 : 9001 + 9003 + 20]})
    blob = stored(text)
    assert len(blob) < 400
    assert opened(blob, CONTIGS | {"c0": b"N" * 9001, "c2": b"N" * 9005}) == text
    assert opened(blob, {"c1": CONTIGS["c1"]}) == text


@pytest.mark.parametrize(
    "c1", [b"N" * 9003, mutated(CONTIGS["c1"], 0.001), CONTIGS["c1"] + b"A", None]
)
def test_a_contig_that_was_copied_from_is_refused_by_name(c1):
    blob = stored(text_of(CONTIGS))
    others = {name: bases for name, bases in (CONTIGS | {"c1": c1}).items() if bases}
    with pytest.raises(NoReferenceError, match="contig 'c1'"):
        opened(blob, others)


@pytest.mark.parametrize("step", [1, 2, 500])
def test_many_contigs_cost_little_and_may_be_shuffled(step):
    bases = dna(1_500_000)
    contigs = [(f"k_{n}", bases[300 * n : 300 * n + 200 + n % 97]) for n in range(5000)]
    text = text_of(contigs[::step])
    blob = stored(text, contigs)
    assert sum(len(window.links.contigs) for window, _ in windows_of(blob)) < 2000
    random.Random(0).shuffle(contigs)
    assert opened(blob, [("decoy", dna(99, 1)), *contigs]) == text
    with pytest.raises(NoReferenceError, match="'k_"):
        opened(blob, dict(contigs) | {"k_1000": dna(200 + 1000 % 97, 2)})


def test_such_a_reference_is_guarded_and_is_not_appended_on(dnz):
    Path("ref.fa").write_bytes(text_of(CONTIGS))
    for name in ("s.fa", "t.fa"):
        Path(name).write_bytes(text_of({"x": CONTIGS["c3"]}))
    dnacodecs.pack("s.fa", "all.dnz", reference="ref.fa")
    Path("ref.fa").write_bytes(text_of(reversed(CONTIGS.items())))
    assert "same file as the reference" in dnz("-df", "all.dnz/s.fa", "-o", "ref.fa")[2]
    assert "cannot be the reference" in dnz("pack", "--append", "-o", "all.dnz", "t.fa")[2]
    assert dnz("repack", "all.dnz")[0] == dnz("pack", "--append", "-o", "all.dnz", "t.fa")[0] == 0
    assert dnz("unpack", "-c", "all.dnz")[1] == 2 * Path("s.fa").read_bytes()


def test_the_records_of_genbank_are_contigs_too():
    text = text_of(CONTIGS)
    Path("ref.gb").write_bytes(b"".join(genbank(name, CONTIGS[name]) for name in reversed(CONTIGS)))
    assert dnacodecs.decompress(stored(text), reference="ref.gb") == text
    blob = dnacodecs.compress(text, reference=dnacodecs.compress_file("ref.gb"))
    assert opened(blob, CONTIGS) == text
