"""Regions of local files, which kernels read for themselves, one at a time and in batches."""

import io
import os
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import dnacodecs
from dnacodecs.container.block import NAMES
from dnacodecs.decode.store import Store
from dnacodecs.kernels.framed.pages import pread_address
from faults.forging import flipped, windows_of
from samples import dna, fasta, fastq, genome, reverse_complement

pytestmark = pytest.mark.skipif(not pread_address(), reason="kernels cannot read files here")


def marked(sequence, seed):
    rng, letters = random.Random(seed), bytearray(sequence)
    for _ in range(len(letters) // 3000):
        at, size = rng.randrange(len(letters) - 900), rng.randrange(1, 900)
        letters[at : at + size] = rng.choice([letters[at : at + size].lower(), b"N" * size])
    return bytes(letters)


SEQUENCES = [marked(genome(700_000), 0), b"", marked(dna(450_000), 1), b"ACGTn"]
WINDOWS = {"window": 400_000}


@pytest.fixture(scope="module", params=[1, 3])
def blob(request):
    return dnacodecs.compress(fasta(SEQUENCES), request.param, options=WINDOWS)


@pytest.fixture
def path(blob, tmp_path):
    (tmp_path / "genome.dnz").write_bytes(blob)
    return tmp_path / "genome.dnz"


@pytest.fixture
def declined(monkeypatch):
    """The ranges that were left to the store."""
    ranges, residues = [], Store.residues

    def noting(store, start, stop):
        ranges.append((start, stop))
        return residues(store, start, stop)

    monkeypatch.setattr(Store, "residues", noting)
    return ranges


def any_regions(count, seed=0):
    rng = random.Random(seed)
    for number in rng.choices(range(4), [20, 1, 20, 1], k=count):
        start = rng.randrange(len(SEQUENCES[number]) + 1)
        yield f"seq{number}", start, start + rng.choice([0, 1, 100, 1000, 1000, 5000, 70_000])


def slice_of(name, start, stop):
    return SEQUENCES[int(name[3:])][start:stop].decode()


@pytest.mark.parametrize("cache_size", [0, 150_000, 1 << 28])
def test_regions_are_slices(path, declined, cache_size):
    regions = list(any_regions(300))
    expected = [slice_of(*region) for region in regions]
    with dnacodecs.Archive(path, cache_size=cache_size, threads=3) as archive:
        assert [archive.fetch(*region) for region in regions] == expected
        assert archive.fetch_many(regions) == expected
        assert archive.fetch_many([]) == []
        assert [archive.fetch(name).encode() for name in archive] == SEQUENCES
    assert len(declined) < 30


def test_an_archive_inside_a_file(blob, tmp_path, declined):
    (tmp_path / "bundle").write_bytes(b"a preamble" + blob)
    with open(tmp_path / "bundle", "rb") as file:
        file.seek(10)
        assert dnacodecs.Archive(file).fetch(0, 5000, 6000) == slice_of("seq0", 5000, 6000)
    assert not declined


def decoded_windows(archive):
    routes = (route for key, route in archive._store.cache._values.items() if key[0] == "tables")
    return sum(len(route.struct.packed) > 0 for route in routes)


def test_a_window_is_decoded_whole_only_if_it_would_stay(tmp_path):
    (tmp_path / "g.dnz").write_bytes(dnacodecs.compress(fasta([dna(2_000_000)]), options=WINDOWS))
    rng = random.Random(0)

    def after_fetching_below(end, cache_size):
        archive = dnacodecs.Archive(tmp_path / "g.dnz", cache_size=cache_size)
        for start in (rng.randrange(end) for _ in range(1500)):
            archive.fetch(0, start, start + 10)
        return decoded_windows(archive)

    assert after_fetching_below(1_900_000, 1 << 28) == 5
    assert after_fetching_below(1_900_000, 280_000) == 0
    assert after_fetching_below(300_000, 280_000) == 1


@pytest.mark.parametrize("level", [1, 3])
@pytest.mark.parametrize("was_read", [False, True])
def test_damage_is_found_whenever_it_happens(tmp_path, level, was_read):
    sequence, path = genome(100_000) + dna(1_900_000), tmp_path / "g.dnz"
    path.write_bytes(blob := dnacodecs.compress(fasta([sequence]), level))
    at, regions = len(blob) // 2, [(0, start, start + 999) for start in range(0, 2_000_000, 4000)]
    archive = dnacodecs.Archive(path, cache_size=100_000)
    if was_read:
        archive.fetch_many(regions)
    with open(path, "r+b") as file:
        file.write(flipped(blob, at))
    refused = 0
    for region in regions:
        try:
            assert archive.fetch(*region).encode() == sequence[region[1] : region[2]]
        except dnacodecs.CorruptError as error:
            refused += "bad checksum" in str(error)
    assert 0 < refused < len(regions) // 3
    with pytest.raises(dnacodecs.CorruptError, match="bad checksum"):
        archive.fetch_many(regions)


def test_a_file_that_shrinks(path):
    archive = dnacodecs.Archive(path)
    archive.fetch(2, 200_000, 200_001)
    os.truncate(path, 1000)
    with pytest.raises(dnacodecs.CorruptError, match="shrunk"):
        archive.fetch(2, 400_000, 400_001)


def test_two_archives_share_no_pages(tmp_path):
    sequences, archives = [dna(99_000, seed) for seed in range(2)], []
    for number, sequence in enumerate(sequences):
        (tmp_path / str(number)).write_bytes(dnacodecs.compress(fasta([sequence])))
        archives.append(dnacodecs.Archive(tmp_path / str(number), cache_size=0))
    assert [a.fetch(0, 500, 600).encode() for a in archives] == [s[500:600] for s in sequences]


@pytest.mark.parametrize("cache_size", [0, 300_000])
def test_threads_read_while_others_evict(path, cache_size):
    archive = dnacodecs.Archive(path, cache_size=cache_size, threads=2)

    def is_right(seed):
        regions = list(any_regions(40, seed))
        found = archive.fetch_many(regions) if seed % 2 else [archive.fetch(*r) for r in regions]
        return found == [slice_of(*region) for region in regions]

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(is_right, range(12)))


@pytest.mark.parametrize("length", [0, 1, 300, 66_000])
@pytest.mark.parametrize("is_local", [True, False])
def test_a_batch_is_its_regions_padded(path, is_local, length):
    archive = dnacodecs.Archive(path if is_local else io.BytesIO(path.read_bytes()), threads=2)
    regions = [*any_regions(70), ("seq0", 393_400, 0), ("seq0", 699_900, 0), ("seq3", 2**62, 0)]
    names, starts, _ = zip(*regions, strict=True)
    rows = [slice_of(n, at, at + length).ljust(length, "N").encode() for n, at, _ in regions]
    assert archive.fetch_batch(names, starts, length).tobytes() == b"".join(rows)
    turned = np.arange(len(rows)) % 3 > 0
    rows = [reverse_complement(row) if turned[at] else row for at, row in enumerate(rows)]
    found = archive.fetch_batch(names, np.array(starts), length, reverse_complement=turned)
    assert found.shape == (len(rows), length) and found.tobytes() == b"".join(rows)
    filled = archive.fetch_batch(
        names, starts, length, reverse_complement=turned, codes=True, out=found
    )
    codes = b"".join(rows).upper().translate(bytes.maketrans(b"ACGTN", bytes(range(5))))
    assert filled is found and found.tobytes() == codes


@pytest.mark.parametrize("cache_size", [0, 150_000, 400_000, 1 << 28])
def test_batch_follows_batch_as_routes_come_and_go(path, cache_size):
    archive, rng = dnacodecs.Archive(path, cache_size=cache_size, threads=2), random.Random(0)
    for _ in range(30):
        name, first = rng.choice(["seq0", "seq2"]), rng.randrange(300_000)
        starts = [first + rng.randrange(140_000) for _ in range(40)]
        expected = "".join(slice_of(name, start, start + 500) for start in starts)
        assert archive.fetch_batch(name, starts, 500).tobytes().decode() == expected


@pytest.mark.parametrize("level", [1, 3])
def test_the_files_of_a_collection_share_no_routes(tmp_path, level, declined):
    sequences = {f"{seed}.fa": marked(dna(500_000, seed), seed) for seed in range(3)}
    for name, sequence in sequences.items():
        (tmp_path / name).write_bytes(fasta([sequence]))
    files = [tmp_path / name for name in sequences]
    dnacodecs.pack(files, tmp_path / "all.dnz", level, options=WINDOWS)
    collection, starts = dnacodecs.Collection(tmp_path / "all.dnz"), range(0, 490_000, 30_000)
    for name in [*sequences] * 2:
        expected = b"".join(sequences[name][start : start + 99] for start in starts)
        assert collection[name].fetch_batch(0, starts, 99).tobytes() == expected
    assert not declined


def test_forms_of_a_batch(tmp_path):
    protein = dna(3000, 0, b"ACDEFGHIKLMNPQRSTVWY")
    for text, first in ((fastq([b"AACGTT", b"GG"]), b"AACGTT"), (fasta([protein]), protein)):
        (tmp_path / "a.dnz").write_bytes(dnacodecs.compress(text))
        archive = dnacodecs.Archive(tmp_path / "a.dnz")
        for names in (0, np.int64(0), archive.names[0], np.zeros(2, int), iter([0, 0])):
            assert archive.fetch_batch(names, range(2), 3).tobytes() == first[:3] + first[1:4]
        assert archive.fetch_batch([], [], 7).shape == (0, 7)


@pytest.mark.parametrize(
    ("arguments", "settings", "why"),
    [
        ((0, [3, -1], 5), {}, r"starts\[1\] is -1"),
        ((0, [1.5], 5), {}, "integers"),
        ((0, [[1]], 5), {}, "flat"),
        ((0, [1], -5), {}, "length must be"),
        (([0, 0], [1], 5), {}, "2 names for 1 starts"),
        ((0, [1], 5), {"reverse_complement": [True, False]}, "2 values for 1"),
        ((0, [1], 5), {"reverse_complement": ["+"]}, "true or false"),
        ((0, [1], 5), {"reverse_complement": [-1]}, "true or false"),
        ((0, [1], 5), {"out": np.empty((1, 4), np.uint8)}, r"shape \(1, 5\)"),
        ((0, [1], 5), {"out": np.empty((1, 5), np.int8)}, "uint8"),
        ((0, [1], 5), {"out": np.empty((1, 10), np.uint8)[:, ::2]}, "contiguous"),
    ],
)
def test_bad_batches(arguments, settings, why):
    archive = dnacodecs.Archive(io.BytesIO(dnacodecs.compress(b">a\nACGT\n")))
    with pytest.raises(dnacodecs.OptionError, match=why):
        archive.fetch_batch(*arguments, **settings)


def test_damaged_names_cost_no_record_that_is_asked_for_by_number(tmp_path):
    sequences = [dna(5000, seed) for seed in range(128)]
    text = b"".join(b">r%d\n%s\n" % pair for pair in enumerate(sequences))
    blob = dnacodecs.compress(text, options={"window": 200_000})
    window, _ = windows_of(blob)[-1]
    path = tmp_path / "x.dnz"
    path.write_bytes(flipped(blob, window.chunk.body_offset + window.extents[0, NAMES][0]))
    with dnacodecs.Archive(path) as archive:
        rows = archive.fetch_batch([0, 1], [0, 0], 50)
        assert [row.tobytes() for row in rows] == [sequence[:50] for sequence in sequences[:2]]
        for number in range(9):
            assert archive.fetch(number, 0, 50).encode() == sequences[number][:50]
        with pytest.raises(dnacodecs.CorruptError):
            list(archive.names)


def test_threads_make_a_window_worth_decoding_sooner(tmp_path):
    (tmp_path / "g.dnz").write_bytes(dnacodecs.compress(fasta([dna(2_000_000)])))

    def regions_until_decoded(threads):
        archive = dnacodecs.Archive(tmp_path / "g.dnz", threads=threads)
        for count, start in enumerate(range(0, 2_000_000, 4096)):
            archive.fetch(0, start, start + 10)
            if decoded_windows(archive):
                return count
        return pytest.fail("it was never decoded")

    assert regions_until_decoded(2) < 0.6 * regions_until_decoded(1)
