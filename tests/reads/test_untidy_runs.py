"""Runs as they come: each irregularity costs little more than its tidy twin."""

import io
from pathlib import Path

import numpy as np
import pytest

import dnacodecs
import read_samples as samples
import reference_decoder
from dnacodecs.container.block import RESIDUES
from dnacodecs.formats import cutter
from dnacodecs.formats.mates import holds_reads
from dnacodecs.kernels.mates import find_partners
from dnacodecs.threads import spool
from faults.forging import windows_of

GENOME = samples.genome(40_000)
LEFT, RIGHT = samples.pairs(GENOME, 4000)
LETTERS = np.frombuffer(b"ACGT", np.uint8)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch, tmp_path):
    monkeypatch.setattr(cutter, "reads_block_size", lambda level: 1 << 18)
    monkeypatch.chdir(tmp_path)


def records(text):
    lines = text.splitlines(keepends=True)
    return [b"".join(lines[at : at + 4]) for at in range(0, len(lines), 4)]


def fasta(text):
    return b"".join(b">" + b"".join(read[1:].splitlines(True)[:2]) for read in records(text))


def pack(*texts, **options):
    """The archive, which is checked."""
    names = [f"{number}.fq" for number in range(len(texts))]
    for name, text in zip(names, texts, strict=True):
        Path(name).write_bytes(text)
    dnacodecs.pack(names, "run.dnz", overwrite=True, **options)
    archive = Path("run.dnz").read_bytes()
    assert dnacodecs.decompress(archive, reference=options.get("reference")) == b"".join(texts)
    return archive


def size(*texts, **options):
    return len(pack(*texts, **options))


ONE, TWO = samples.fastq(LEFT), samples.fastq(RIGHT, 2)


def thinned(text, seed, lost):
    kept = np.random.default_rng(seed).random(len(LEFT)) >= lost
    return b"".join(read for read, is_kept in zip(records(text), kept, strict=True) if is_kept)


def tagged(text):
    """With a tag of any length after the mate's number, which costs next to nothing."""
    return b"".join(
        read.replace(b"\n", b"_%b\n" % (b"x" * (1 + at % 5)), 1)
        for at, read in enumerate(records(text))
    )


INDEX = samples.fastq([GENOME[:8]] * len(LEFT), 3)
PAIRS = {
    "lost at the start": (ONE, b"".join(records(TWO)[20:])),
    "a long gap": (b"".join(records(ONE)[:500] + records(ONE)[540:]), TWO),
    "orphans": (thinned(ONE, 1, 0.02), thinned(TWO, 2, 0.02)),
    "second first": (TWO, ONE),
    "tags": (tagged(ONE), tagged(TWO)),
    "indexes first": (INDEX + samples.fastq([GENOME[9:17]] * len(LEFT), 4), ONE, TWO),
    "in one file": (ONE + TWO,),
    "as FASTA": (fasta(ONE), fasta(TWO)),
    "as FASTA in one file": (fasta(ONE + TWO),),
}


@pytest.mark.parametrize("name", PAIRS)
def test_mates_are_found_by_name(name):
    archive = pack(*PAIRS[name], threads=3)
    assert len(archive) < 1.08 * size(ONE, TWO)
    text = b"".join(PAIRS[name])
    assert dnacodecs.compress(text, threads=1) == dnacodecs.compress(text, threads=8)


def test_partners_follow_names_and_keep_interleaved_mates_apart():
    def partners(names, others):
        return find_partners(*(np.frombuffer(x, np.uint8) for x in (names, others))).tolist()

    assert partners(b"c/2\nx/2\na/2 y\n", b"a/1\nb/1\nc/1\n") == [2, -1, 0]
    assert partners(b"b/1\nb/2\n", b"a/1\na/2\nb/1\nb/2\n") == [2, 3]
    assert partners(b"S.12\n" + b"n" * 70 + b"y\n", b"S.11\n" + b"n" * 70 + b"z\n") == [-1, -1]
    assert partners(b"a\n", b"") == [-1]


def test_names_that_keep_coming_again_do_not_make_small_blocks():
    text = b"".join(samples.fastq(LEFT[at : at + 10]) for at in range(0, len(LEFT), 10))
    blocks = [block for window, _ in windows_of(pack(text)) for block in window.blocks]
    assert len(blocks) <= 1 + len(text) // (1 << 14)


def test_a_lone_file_asks_no_reader_to_keep_its_blocks():
    assert not any(window.has_first_mates for window, _ in windows_of(dnacodecs.compress(ONE)))


def test_reads_as_fasta_are_read_by_region_and_spare_the_genomes_around_them():
    genome = b">g\n" + LETTERS[samples.genome(300_000, 5)].tobytes() + b"\n"
    texts = genome, fasta(ONE), genome.replace(b">g", b">h")
    assert size(*texts) < size(genome) + 1.05 * size(ONE)
    pack(*texts)
    with dnacodecs.Archive("run.dnz") as archive:
        assert archive.fetch(3001, 5, 70) == LETTERS[LEFT[3000][5:70]].tobytes().decode()
        assert archive.fetch("h", 0, 50) == genome[3:53].decode()


def test_only_reads_are_taken_for_reads():
    def text(name, letters, count):
        return b"".join(b">%b\n%b\n" % (name % number, letters) for number in range(count))

    assert holds_reads(text(b"r%d", b"ACGT" * 25, 900))
    assert holds_reads(text(b"m54_1/%d/ccs", b"ACGT" * 2500, 30))
    assert not holds_reads(text(b"contig%d", b"ACGT" * 2500, 30))
    assert not holds_reads(text(b"p%d", b"MKLV" * 25, 900))
    assert not holds_reads(text(b"row%d", b"AC-T" * 25, 900))


def scored(reads, mate, seed):
    rng, made = np.random.default_rng(seed), []
    for read in records(samples.fastq(reads, mate)):
        name, bases, _, _ = read.split()
        made.append([name, bases, rng.integers(35, 43, len(bases), np.uint8).tobytes()])
    return made


def written(reads):
    return b"".join(b"%b\n%b\n+\n%b\n" % tuple(read) for read in reads)


def trimmed(reads, seed):
    """Some are lost, some are cut at either end, and some have a base corrected."""
    rng = np.random.default_rng(seed)
    for name, bases, scores in reads:
        cut = slice(rng.choice([0, 0, 0, 4]), rng.choice([100, 100, 60]))
        if rng.random() < 0.05:
            bases, scores = bases[:30] + b"N" + bases[31:], scores[:30] + b"!" + scores[31:]
        if rng.random() > 0.03:
            yield name, bases[cut], scores[cut]


RAW = scored(LEFT, 1, 1), scored(RIGHT, 2, 2)
RAWS, TRIMMED = [*map(written, RAW)], [written(trimmed(reads, 3)) for reads in RAW]


class Pipe(io.BytesIO):
    def seekable(self):
        return False


@pytest.mark.parametrize("order", ["0123", "0213", "2301"])
def test_trimmed_reads_are_taken_from_the_raw_ones(order, monkeypatch):
    monkeypatch.setattr("dnacodecs.encode.windows._MOST_STREAM_BYTES", 1)
    texts, out = [[*RAWS, *TRIMMED][int(at)] for at in order], io.BytesIO()
    most = (1.05 if order[0] == "0" else 1.2) * size(*RAWS)
    archive = pack(*texts, threads=3)
    assert len(archive) < most
    dnacodecs.decompress_file(Pipe(archive), out)
    assert out.getvalue() == b"".join(texts)
    lines = texts[3].decode().split()
    with dnacodecs.Archive("run.dnz/3.fq") as opened:
        assert (opened.fetch_qualities(3000), opened.fetch(3000)) == (lines[12003], lines[12001])
    with dnacodecs.open("run.dnz/3.fq", "rb") as file:
        assert file.read() == texts[3]


@pytest.mark.parametrize("overlap", [True, False])
def test_faidx_takes_many_trimmed_reads_from_whole_blocks(dnz, overlap):
    raw = RAW[0] if overlap else scored(samples.genome(900_000, 9).reshape(-1, 100), 1, 1)
    text = written(trimmed(raw, 3))
    pack(written(raw), text)
    wanted = [record.splitlines() for record in records(text)[::-7]]
    names = [lines[0][1:].split()[0] for lines in wanted]
    printed = dnz("faidx", "-f", "-n0", "-T2", "run.dnz/1.fq", *map(bytes.decode, names))[1]
    assert printed.splitlines()[1::2] == [line for lines in wanted for line in lines[1::2]]


def test_a_window_of_trimmed_reads_needs_few_others(monkeypatch):
    monkeypatch.setattr("dnacodecs.encode.windows._MOST_STREAM_BYTES", 50_000)
    windows = [window for window, _ in windows_of(pack(RAWS[0], TRIMMED[0]))]
    assert 0 < max(sum(RESIDUES in block.streams for block in w.blocks) for w in windows) <= 2


def test_other_qualities_or_a_run_that_has_ended_cost_only_room(monkeypatch):
    def has_trimmed(archive):
        return any(
            RESIDUES in b.streams for window, _ in windows_of(archive) for b in window.blocks
        )

    def no_room(**options):
        raise OSError(28, "No space left on device")

    assert has_trimmed(pack(RAWS[0], written(scored(LEFT, 1, 9))))
    monkeypatch.setattr(spool, "_IN_MEMORY", 100_000)
    monkeypatch.setattr("tempfile.TemporaryFile", no_room)
    assert not has_trimmed(pack(RAWS[0], TRIMMED[0], threads=3))


def test_the_format_pages_describe_them(monkeypatch):
    monkeypatch.setattr("dnacodecs.reads.assembly._LEAST_BASES", 1)
    monkeypatch.setattr(cutter, "reads_block_size", lambda level: 1 << 15)
    left, right = samples.pairs(GENOME[:3000], 520)
    one, two = scored(left[:250], 1, 1), scored(right[:250], 2, 2)
    texts = written(trimmed(one, 1)), written(two), written(one), written(trimmed(two, 2))
    reference_decoder.seen.clear()
    for text in (
        b"".join(texts),
        fasta(tagged(samples.fastq(left)) + tagged(samples.fastq(right, 2))),
    ):
        archive = dnacodecs.compress(text)
        assert any(window.links_size for window, _ in windows_of(archive))
        assert reference_decoder.decode(archive) == text
    assert {"partners", "trimmed stream 7", "trimmed stream 8"} <= reference_decoder.seen


def test_a_tag_or_a_second_part_in_a_read_costs_about_its_own_bases():
    tags = samples.genome(12 * len(LEFT), 3).reshape(-1, 12)
    with_tags = samples.fastq([np.concatenate(both) for both in zip(tags, LEFT, strict=True)])
    assert size(with_tags, TWO) < 1.1 * (size(ONE, TWO) + tags.size // 4)
    joined = samples.fastq([np.concatenate(both) for both in zip(LEFT, RIGHT, strict=True)])
    assert size(joined) < 1.25 * size(ONE, TWO)


def test_a_linker_does_not_part_a_read_from_its_mate(monkeypatch):
    linker = samples.genome(32, 4)
    one, two = (
        samples.fastq([np.append(linker, x) for x in both], n)
        for n, both in [(1, LEFT), (2, RIGHT)]
    )
    linked = size(one, two)
    text = b"".join(records(one)[:1200])
    assert reference_decoder.decode(dnacodecs.compress(text)) == text
    monkeypatch.setattr("dnacodecs.reads.encoder.has_linkers", lambda *_: False)
    assert linked < 0.97 * size(one, two)


def test_a_tag_of_three_bases_costs_little():
    tags = samples.genome(3 * len(LEFT), 3).reshape(-1, 3)
    tagged = samples.fastq([np.append(*both) for both in zip(tags, LEFT, strict=True)])
    assert size(tagged) < 1.2 * (size(ONE) + tags.size // 4)


def test_the_order_of_long_and_short_reads_does_not_matter():
    long = samples.fastq(samples.long_reads(GENOME, 400), first=9000)
    assert 0.98 < size(long, ONE, TWO) / size(ONE, TWO, long) < 1.02


REFERENCES = {
    "another species": (samples.genome(40_000, 7), 1.03),
    "another strain": (samples.misread(GENOME, np.random.default_rng(1), 0.02), 1.03),
    "a large one": (np.concatenate([samples.genome(3_000_000, 8), GENOME[:4000]]), 1.03),
    "half of it": (GENOME[:20_000], 0.95),
    "all of it": (GENOME, 0.85),
}


@pytest.mark.parametrize("name", REFERENCES)
def test_a_reference_never_costs_room(name):
    bases, most = REFERENCES[name]
    Path("ref.fa").write_bytes(b">ref\n" + LETTERS[bases].tobytes() + b"\n")
    assert size(ONE, TWO) * most > size(ONE, TWO, reference="ref.fa")
    with dnacodecs.Archive("run.dnz") as archive:
        assert archive.fetch(-1) == LETTERS[RIGHT[-1]].tobytes().decode()


def test_genomes_and_reads_share_a_reference_that_lacks_some_reads():
    genome = b">g\n" + LETTERS[GENOME[:20_000]].tobytes() * 14 + b"\n"
    Path("ref.fa").write_bytes(genome[:20_003] + b"\n")
    texts, out = (
        [genome, fasta(ONE), genome + b">h\nAC\n", fasta(TWO), RAWS[0], TRIMMED[0]],
        io.BytesIO(),
    )
    dnacodecs.decompress_file(Pipe(pack(*texts, reference="ref.fa")), out, reference="ref.fa")
    assert out.getvalue() == b"".join(texts)


def test_a_reference_with_its_consensus_is_recovered_and_added_to(dnz):
    Path("ref.fa").write_bytes(b">ref\n" + LETTERS[GENOME[:20_000]].tobytes() + b"\n")
    archive = pack(ONE, reference="ref.fa")
    assert not windows_of(archive)[0][0].blocks
    assert reference_decoder.decode(archive, LETTERS[GENOME[:20_000]].tobytes()) == ONE
    Path("cut.dnz").write_bytes(archive[:-3])
    dnz("recover", "cut.dnz")
    assert b"".join(path.read_bytes() for path in Path("cut.recovered").rglob("*.fq")) == ONE
    Path("more.fq").write_bytes(TWO)
    dnacodecs.pack(["more.fq"], "run.dnz", append=True)
    assert dnz("-dc", "run.dnz")[1] == ONE + TWO


def test_a_rearranged_reference_serves_beside_its_consensus():
    contigs = [
        b">c%d\n%b\n" % (at, LETTERS[GENOME[at : at + 10_000]].tobytes()) for at in (0, 10_000)
    ]
    Path("ref.fa").write_bytes(b"".join(contigs))
    archive = pack(ONE, TWO, reference="ref.fa")
    assert not windows_of(archive)[0][0].blocks
    Path("ref.fa").write_bytes(b"".join(contigs[::-1]))
    assert dnacodecs.decompress(archive, reference="ref.fa") == ONE + TWO
