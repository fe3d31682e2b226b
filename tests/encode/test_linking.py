"""Input that repeats itself is linked, with nothing to tune."""

import io
import tempfile

import pytest

import dnacodecs
import reference_decoder
from dnacodecs.codecs import levels
from dnacodecs.container.block import GAPS, MODELLED
from dnacodecs.decode import sequential
from dnacodecs.encode import strategy
from dnacodecs.rlz import search
from rlz.populations import Pipe, descendant, joined, population, windows_in
from samples import dna, fasta, fasta_records, fastq, genome, mutated, reverse_complement

WINDOW = 1 << 17


@pytest.fixture
def small_windows(monkeypatch):
    """What takes hundreds of megabases at the real size of a window takes one."""
    for level in range(2, 10):
        name, options = levels.LEVELS[level]
        monkeypatch.setitem(levels.LEVELS, level, (name, options | {"window": WINDOW}))
    monkeypatch.setattr("dnacodecs.threads.spool._IN_MEMORY", 0)


def two_large_genomes():
    first = [dna(WINDOW, seed) for seed in range(3)]
    return joined([first, descendant(first, 1)])


def kinds_of(blob):
    return "".join("L" if window.links else "W" for window in windows_in(blob))


def assert_serves(blob, text, **settings):
    assert dnacodecs.decompress(blob) == text
    with dnacodecs.Archive(io.BytesIO(blob), **settings) as archive:
        for number, (_, sequence) in reversed(list(enumerate(fasta_records(text)))):
            assert archive.fetch(number, 777, 1777) == sequence[777:1777]
            assert archive.fetch(number) == sequence
        assert archive.read(len(text) // 2, len(text) - 5) == text[len(text) // 2 : -5]


@pytest.mark.parametrize("level", range(2, 7))
def test_a_population_costs_little_more_than_its_variants(level):
    text = joined(population(40))
    blob = dnacodecs.compress(text, level)
    assert kinds_of(blob) == "L"
    assert len(blob) < 30_000 // 4 + 40 * 260
    assert_serves(blob, text)


def test_the_closest_relative_is_found_and_not_the_latest():
    root = [dna(60_000)]
    clades = [descendant(root, seed, rate=0.01) for seed in range(8)]
    alone = len(dnacodecs.compress(joined(clades)))
    assert len(dnacodecs.compress(joined(clades + clades[::-1] + clades))) < alone + 16 * 40


def test_unrelated_sequence_and_satellites_stay_plain():
    satellite = mutated(dna(171) * 2000, 0.001)
    assert kinds_of(dnacodecs.compress(fasta([dna(200_000, 1), dna(200_000, 2)]))) == "W"
    assert kinds_of(dnacodecs.compress(fasta([satellite]))) == "W"


def test_level_1_and_a_chosen_codec_get_every_base():
    text = joined(population(8))
    for settings in ({"level": 1}, {"codec": "twobit"}, {"options": {"effort": 1}}):
        assert kinds_of(dnacodecs.compress(text, **settings)) == "W"


def test_the_bytes_do_not_depend_on_threads_or_on_the_output(small_windows, tmp_path):
    text = two_large_genomes()
    (tmp_path / "x.fa").write_bytes(text)
    dnacodecs.compress_file(tmp_path / "x.fa", threads=3)
    assert (tmp_path / "x.fa.dnz").read_bytes() == dnacodecs.compress(text, threads=1)


def test_slices_that_are_searched_at_once_join_up():
    first = [dna(700_000)]
    text = joined([first, descendant(first, 1), descendant(first, 2)])
    blob = dnacodecs.compress(text, threads=3)
    assert blob == dnacodecs.compress(text, threads=1)
    assert len(blob) < 700_000 // 4 + 9000
    assert_serves(blob, text)


@pytest.mark.parametrize("level", [3, 7])
def test_a_second_genome_copies_from_the_plain_windows_of_the_first(small_windows, level):
    text = two_large_genomes()
    blob = dnacodecs.compress(text, level)
    assert kinds_of(blob) == "WWWLL"
    assert len(blob) < 3 * WINDOW // 4 + 6000
    assert_serves(blob, text, cache_size=0)
    piped = io.BytesIO()
    dnacodecs.decompress_file(Pipe(blob), piped)
    assert piped.getvalue() == text


def test_a_plain_window_with_mixed_runs_of_symbols_is_copied_from(small_windows):
    first = [dna(WINDOW, seed) for seed in range(3)]
    gapped = [sequence.replace(b"ACGTA", b"NNNNN") for sequence in first]
    text = joined([gapped, first])
    blob = dnacodecs.compress(text, 6)
    assert kinds_of(blob).startswith("W") and kinds_of(blob).endswith("L")
    assert windows_in(blob)[0].blocks[0].streams[GAPS].method == MODELLED
    assert_serves(blob, text, cache_size=0)


def test_the_start_of_a_window_that_repeats_nothing_stays_plain(monkeypatch):
    monkeypatch.setattr(strategy, "_LEAST_FRESH", 1 << 21)
    first = [dna(4_200_000)]
    text = joined([first, descendant(first, 1, rate=0.0001)])
    blob = dnacodecs.compress(text)
    assert kinds_of(blob) == "WL"
    assert dnacodecs.decompress(blob) == text


def test_without_room_for_a_temporary_file_only_what_needs_it_fails(small_windows, monkeypatch):
    text = two_large_genomes()
    linked = dnacodecs.compress(text)

    def no_room(**options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", no_room)
    less_linked, piped = dnacodecs.compress(text), io.BytesIO()
    dnacodecs.decompress_file(Pipe(less_linked), piped)
    assert piped.getvalue() == text == dnacodecs.decompress(linked)
    with pytest.raises(dnacodecs.LimitError, match=r"No space left.*TMPDIR"):
        dnacodecs.decompress_file(Pipe(linked), io.BytesIO())


def test_little_memory_loses_ratio_and_a_reader_without_enough_says_so(small_windows, monkeypatch):
    for module in (sequential, strategy):
        monkeypatch.setattr(module, "LEAST_MEMORY", 0)
    genomes = population(6, size=200_000)
    text = joined(genomes + population(6, size=200_000, seed=77) + genomes)
    ample, cramped = dnacodecs.compress(text), dnacodecs.compress(text, memory=100_000)
    assert len(ample) < len(cramped)
    assert dnacodecs.decompress(cramped, memory=100_000) == text
    assert_serves(cramped, text)
    with pytest.raises(dnacodecs.LimitError, match="sequence that it copies from"):
        dnacodecs.decompress(ample, memory=50_000)


def test_members_that_are_joined_keep_their_own_scopes(small_windows):
    texts = [two_large_genomes(), fastq([dna(80)] * 3), joined(population(9))]
    blobs = [dnacodecs.compress(text) for text in texts]
    assert dnacodecs.decompress(b"".join(blobs * 2)) == b"".join(texts * 2)
    assert_serves(blobs[0] + blobs[2] + blobs[0], texts[0] + texts[2] + texts[0])


def test_appending_through_open_reads_back_its_own_member(small_windows, tmp_path):
    text = two_large_genomes()
    for mode in ("wb", "ab"):
        with dnacodecs.open(tmp_path / "x.dnz", mode) as file:
            file.write(text)
    blob = (tmp_path / "x.dnz").read_bytes()
    assert kinds_of(blob) == "WWWLL" * 2
    assert dnacodecs.decompress(blob) == text * 2


def test_no_chain_is_longer_than_a_reader_allows():
    chain = [dna(3000)]
    for seed in range(400):
        chain.append(mutated(chain[-1], 0.002, seed))
    text = fasta(chain)
    for level in (2, 6):
        blob = dnacodecs.compress(text, level)
        assert kinds_of(blob) == "L"
        assert dnacodecs.decompress(blob) == text


def test_the_mixer_levels_keep_the_smaller_way():
    text = joined(population(8))
    sizes = [len(dnacodecs.compress(text, 7, options=options)) for options in ({}, {"effort": 1})]
    assert sizes[0] <= sizes[1]
    assert sizes[0] <= len(dnacodecs.compress(text, 6))


def test_progress_adds_up_each_way(small_windows):
    text = two_large_genomes()
    for level in (3, 7):
        archive, done = io.BytesIO(), []
        dnacodecs.compress_file(io.BytesIO(text), archive, level, progress=done.append)
        dnacodecs.decompress_file(Pipe(archive.getvalue()), io.BytesIO(), progress=done.append)
        assert sum(done) == 2 * len(text)


def test_the_format_page_is_enough_to_decode_links(small_windows, tmp_path):
    source = genome(20_000)
    (tmp_path / "ref.fa").write_bytes(fasta([source]))
    parts = [source[n * 1500 : n * 1500 + 900] for n in (9, 2, 10, 3, 7)]
    parts += [dna(300), b"N" * 99, dna(200, 5), reverse_complement(source[4000:9000])]
    parts += [source[:500] + dna(90, 3) + source[590:1200] + source[1204:2000]]
    text = fasta([*parts, *descendant([b"".join(parts[:5]), dna(9000)], 1, 0.01), dna(9000)])
    reference_decoder.seen.clear()
    blob = dnacodecs.compress(text, reference=tmp_path / "ref.fa")
    assert reference_decoder.decode(blob, source) == text
    first = [dna(WINDOW), dna(500, 1) + b"NNN" + dna(9000, 2)]
    text = joined([first, descendant(first, 2), [dna(WINDOW, 9)], descendant(first, 3)])
    assert reference_decoder.decode(dnacodecs.compress(text)) == text
    wanted = {"reference", "plain window in scope", "linked window in scope"}
    assert wanted | {f"operation {n}" for n in range(11)} <= reference_decoder.seen


def test_targets_that_are_kept_whole_change_no_byte(tmp_path, monkeypatch):
    genomes = [[dna(270_000)]]
    for seed in range(6):
        genomes.append([mutated(genomes[seed // 2][0], 0.002, seed, indels=200)])
    for number, contigs in enumerate(genomes):
        turned = [reverse_complement(contigs[0])] if number % 2 else contigs
        (tmp_path / f"{number}.fa").write_bytes(fasta(turned))
    caches, consider = set(), search.SequenceCache.consider
    monkeypatch.setattr(
        search.SequenceCache, "consider", lambda k, *a: (caches.add(k), consider(k, *a))
    )
    kept = dnacodecs.pack(tmp_path, io.BytesIO(), verify=True).getvalue()
    assert (caches.pop().cached.starts >= 0).sum() >= 3
    monkeypatch.setattr(search, "_MOST_BYTES", 0)
    assert dnacodecs.pack(tmp_path, io.BytesIO()).getvalue() == kept
