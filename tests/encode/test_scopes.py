"""Genomes and reads each keep their sharing across files of the other kind, and across appends."""

import io

import pytest

import dnacodecs
import read_samples
import reference_decoder
from dnacodecs.api.collections.unpack import Unpacking
from dnacodecs.threads.run import Run
from faults.forging import flipped, member_of, parts_of, windows_of
from rlz.populations import Pipe, joined, population, windows_in
from samples import dna, fasta

SOURCE = read_samples.genome(12_000)


def reads_of(source, seed):
    return read_samples.fastq(read_samples.pairs(source, 1500, seed)[0], first=10_000 * seed)


TEXTS = {f"{n}.fa": joined([genome]) for n, genome in enumerate(population(3, size=90_000))}
TEXTS |= {"a.fq": reads_of(SOURCE[:8000], 1), "b.fq": reads_of(SOURCE[:8000], 2)}
TEXTS |= {"new.fq": reads_of(SOURCE[8000:], 3) + reads_of(SOURCE, 4), "notes.txt": b"a note\n"}
ORDERS = [
    "0.fa a.fq 1.fa b.fq 2.fa new.fq",
    "a.fq 0.fa new.fq 1.fa notes.txt b.fq 2.fa",
    "0.fa 1.fa a.fq notes.txt 2.fa b.fq",
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in TEXTS.items():
        (tmp_path / name).write_bytes(text)


def appended(names, **options):
    for name in names:
        dnacodecs.pack(name, "all.dnz", append=True, verify=True, **options)
    with open("all.dnz", "rb") as file:
        return file.read()


def assert_serves(blob, names, **options):
    text, piped = b"".join(map(TEXTS.get, names)), io.BytesIO()
    assert dnacodecs.decompress(blob, **options) == text
    dnacodecs.decompress_file(Pipe(blob), piped, **options)
    assert piped.getvalue() == text
    for name in reversed(names):
        with dnacodecs.Archive(f"all.dnz/{name}", **options) as archive:
            assert archive.read(0, len(TEXTS[name])) == TEXTS[name]


@pytest.mark.parametrize("order", ORDERS)
def test_appending_by_turns_costs_little_more_than_one_pack(order):
    names = order.split()
    blob = appended(names)
    assert_serves(blob, names)
    whole = dnacodecs.pack(sorted(names), io.BytesIO()).getvalue()
    assert len(blob) < 1.03 * len(whole) + 300 * len(names)


def test_the_consensus_grows_by_what_is_new_alone():
    blob = appended(["a.fq", "0.fa", "b.fq", "new.fq"])
    first, added = [window.bases for window in windows_in(blob) if not window.blocks]
    assert 7900 < first < 8300 and 3900 < added < 4500


def test_one_pack_with_reads_between_its_genomes():
    names = ORDERS[0].split()
    blob = dnacodecs.pack(names, io.BytesIO(), verify=True).getvalue()
    assert sorted(dnacodecs.decompress(blob)) == sorted(b"".join(map(TEXTS.get, names)))
    whole = dnacodecs.pack(sorted(names), io.BytesIO()).getvalue()
    assert len(blob) < 1.03 * len(whole) + 300 * len(names)


def test_the_format_page_describes_passing_over():
    names = ["a.fq", "0.fa", "new.fq", "1.fa"]
    reference_decoder.seen.clear()
    assert reference_decoder.decode(appended(names)) == b"".join(map(TEXTS.get, names))
    assert {"linked window passed over", "plain window passed over"} <= reference_decoder.seen


def test_genomes_and_reads_on_one_reference(tmp_path):
    (tmp_path / "ref.fa").write_bytes(fasta([bytes(b"ACGT"[code] for code in SOURCE)]))
    appended(["0.fa"], reference="ref.fa")
    before, blob = appended(["a.fq"]), appended(["1.fa"])
    assert len(blob) - len(before) < 2000
    assert_serves(appended(["b.fq"]), ["0.fa", "a.fq", "1.fa", "b.fq"], reference="ref.fa")


def test_a_scope_that_another_of_its_kind_has_followed_is_closed():
    one = windows_of(dnacodecs.compress(TEXTS["0.fa"] + TEXTS["1.fa"]))
    first, second = (
        parts_of(*window) for window in windows_of(appended(ORDERS[0].split()[::2]))[1:]
    )
    second.linking = second.linking._replace(scope=second.linking.scope._replace(back=3))
    windows = [parts_of(*windows_of(appended([]))[0]), first, parts_of(*one[0]), second]
    with pytest.raises(dnacodecs.CorruptError, match="after other windows"):
        dnacodecs.decompress_file(Pipe(member_of([w.chunk() for w in windows])), io.BytesIO())


@pytest.mark.parametrize(
    ("lost", "saved"),
    [
        (1, ["0.fa", "1.fa", "2.fa"]),
        (2, ["0.fa", "1.fa", "b.fq", "2.fa", "new.fq"]),
        (3, ["0.fa", "a.fq", "b.fq", "new.fq"]),
    ],
    ids=["the consensus", "reads", "a genome"],
)
def test_losing_a_window_costs_no_file_of_the_other_kind(dnz, tmp_path, lost, saved):
    blob = appended(ORDERS[0].split())
    (tmp_path / "bad.dnz").write_bytes(flipped(blob, windows_in(blob)[lost].chunk.offset + 20))
    assert dnz("recover", "bad.dnz")[0] != 0
    found = {path.read_bytes() for path in tmp_path.glob("bad*/**/*") if path.is_file()}
    assert [name for name in ORDERS[0].split() if TEXTS[name] in found] == saved


@pytest.mark.parametrize("is_rearranged", [False, True])
def test_scopes_on_one_reference_keep_their_literals_apart(tmp_path, dnz, is_rearranged):
    contigs = [bytes(b"ACGT"[code] for code in SOURCE[:4000]), dna(150_000, 77)]
    (tmp_path / "ref.fa").write_bytes(fasta(contigs))
    names = ["a.fq", "0.fa", "b.fq"]
    dnacodecs.pack(names, "all.dnz", reference="ref.fa")
    blob = (tmp_path / "all.dnz").read_bytes()
    assert [window.links.scope.back for window in windows_in(blob)] == [0, 1, 0]
    (tmp_path / "ref.fa").write_bytes(fasta(contigs[:: -1 if is_rearranged else 1]))
    with Run(1) as run, Unpacking("all.dnz", run) as unpacking:
        contents = unpacking.contents
        for name in names:
            start, stop = contents.listing.span(contents.entry(name))
            assert bytes(contents.store.text(start + 9, stop - 9)) == TEXTS[name][9:-9]
    assert dnz("unpack", "-c", "all.dnz")[:2] == (0, b"".join(map(TEXTS.get, names)))
