import numpy as np
import pytest

import read_samples as samples
from dnacodecs.codecs.contract import Job
from dnacodecs.errors import CorruptError, UnsupportedError
from dnacodecs.kernels.packing import pack, unpack
from dnacodecs.reads.assembly import assemble
from dnacodecs.reads.cigar import Reads
from dnacodecs.reads.consensus import DraftConsensus
from dnacodecs.reads.decoder import ReadAlignments
from dnacodecs.reads.encoder import ReadEncoder
from dnacodecs.reads.mapper import are_long
from reference_decoder import placements as plain
from reference_decoder.fields import Fields, Rejected

MEMORY = 1 << 28
GENOME = samples.genome(20_000)


def joined(reads):
    return np.concatenate([np.empty(0, np.uint8), *reads])


def block(reads):
    return Reads(pack(joined(reads)), np.array([len(read) for read in reads], np.int64))


def place(reads, source=GENOME, level=3, mates=None):
    encoder = ReadEncoder(pack(source), len(source), are_long(block(reads)), level, MEMORY, Job())
    return encoder.encode(block(reads), mates)


def decoded(stream, unaligned, reads, source=GENOME, mates=None):
    counts = block(reads).counts
    packed = ReadAlignments(stream, counts, len(source), mates).bases(
        pack(source), unaligned, 0, 0, len(reads)
    )
    return unpack(packed, 0, int(counts.sum())).tobytes()


def plainly(stream, placed, reads, source=GENOME, mates_loci=None):
    unaligned = Fields(unpack(placed.unaligned, 0, placed.unaligned_count).tobytes())
    return plain.decode(stream, source.tobytes(), list(map(len, reads)), unaligned, mates_loci)


def consensus(reads, level=3, memory=MEMORY):
    blocks = [block(reads[at : at + 500]) for at in range(0, len(reads), 500)]
    draft = DraftConsensus(level, memory)
    for reads_of_block in blocks:
        draft.add(reads_of_block)
    packed, size = assemble(
        draft, [lambda reads=reads: reads for reads in blocks], level, memory, Job()
    )
    return unpack(packed, 0, size)


def awkward_reads():
    rng, junk = np.random.default_rng(1), samples.genome(200, 9)
    return [
        *samples.pairs(GENOME, 30, gapped=0.01, substituted=0.02)[0],
        *[GENOME[:0], GENOME[:5], GENOME[:70], GENOME[-70:], samples.other_strand(GENOME[:70])],
        *[joined([GENOME[-60:], junk[:40]]), joined([junk[:40], GENOME[:60]]), junk],
        joined([samples.other_strand(GENOME[:60]), GENOME[:60]]),
        joined([junk[:9], GENOME[900:980], junk[:30], GENOME[7000:7090], GENOME[7100:7190]]),
        *[samples.misread(GENOME[5000:5100], rng, 0.01), GENOME[15000:15080]] * 8,
        np.zeros(120, np.uint8),
    ]


SETS = {
    "awkward": awkward_reads(),
    "long": samples.long_reads(GENOME, 3),
    "none": [],
    "empty": [GENOME[:0]] * 3,
}


@pytest.mark.parametrize("level", [2, 3, 6, 9])
@pytest.mark.parametrize("name", SETS)
def test_both_decoders_give_the_reads_back(name, level):
    reads = SETS[name]
    placed = place(reads, level=level)
    assert decoded(placed.stream, placed.unaligned, reads) == joined(reads).tobytes()
    assert plainly(placed.stream, placed, reads)[0] == joined(reads).tobytes()
    assert placed.unaligned_count <= len(joined(reads)) // 8


@pytest.mark.parametrize("size", [0, 1, 15, 40])
def test_a_tiny_source_serves(size):
    reads, source = SETS["awkward"], GENOME[:size]
    placed = place(reads, source)
    assert decoded(placed.stream, placed.unaligned, reads, source) == joined(reads).tobytes()


def test_a_mate_costs_less_than_the_first_of_its_pair():
    source = samples.genome(1_000_000)
    left, right = samples.pairs(source, 400)
    first = place(left[:390], source)
    second = place(right, source, mates=first.loci)
    assert len(second.stream) < 0.65 * len(first.stream)
    expected = joined(right).tobytes()
    assert decoded(second.stream, second.unaligned, right, source, first.loci) == expected
    loci = plainly(first.stream, first, left[:390], source)[1]
    assert plainly(second.stream, second, right, source, loci)[0] == expected
    with pytest.raises(CorruptError, match="mate block"):
        decoded(second.stream, second.unaligned, right, source)
    mixed = place([read for pair in zip(left, right, strict=True) for read in pair], source)
    assert len(mixed.stream) < 1.1 * (len(first.stream) + len(second.stream))


@pytest.mark.parametrize("level", [3, 6])
def test_a_read_needs_only_its_own_ranges(level):
    reads = SETS["awkward"]
    placed = place(reads, level=level)
    parsed = ReadAlignments(placed.stream, block(reads).counts, len(GENOME))
    for number, read in enumerate(reads):
        source, (starts, stops) = samples.genome(len(GENOME), 5), parsed.needs(number, number + 1)
        for start, stop in zip(starts, stops, strict=True):
            source[start:stop] = GENOME[start:stop]
        assert parsed.is_modelled or (stops - starts).sum() <= len(read) + 16
        unaligned = pack(unpack(placed.unaligned, *parsed.unaligned_range(number, number + 1)))
        packed = parsed.bases(pack(source), unaligned, 0, number, number + 1)
        start = parsed.bounds[number] - parsed.bounds[parsed.first_built(number)]
        assert np.array_equal(unpack(packed, start, start + len(read)), read)


def test_short_reads_are_assembled_and_corrected():
    left, right = samples.pairs(GENOME, 2000, substituted=0.01)
    made = consensus(left + right, level=6)
    assert 0.97 * len(GENOME) < len(made) < 1.3 * len(GENOME)
    exact = [GENOME[at : at + 100] for at in range(0, len(GENOME), 100)]
    placed = place(exact, made)
    assert len(placed.stream) + placed.unaligned_count // 4 < 3 * len(exact)


def test_long_reads_are_corrected_with_their_gaps():
    reads = samples.long_reads(GENOME, 300)
    made = consensus(reads, level=6)
    placed, ideal = place(reads, made), place(reads)
    assert len(made) < 1.3 * len(GENOME)
    assert len(placed.stream) + placed.unaligned_count // 4 < 1.2 * len(ideal.stream)


def test_a_draft_keeps_within_its_memory():
    reads = samples.pairs(samples.genome(100_000), 6000)[0]
    assert 0 < len(consensus(reads, memory=90_000)) <= 30_000
    assert len(consensus(reads, memory=1)) == 0


@pytest.mark.parametrize("level", [3, 6])
def test_a_forged_stream_is_refused_or_read_as_the_format_says(level):
    reads, rng = SETS["awkward"][22:48], np.random.default_rng(level)
    placed, refused = place(reads, level=level), 0
    for attempt in range(300):
        forged = bytearray(placed.stream)
        forged[rng.integers(len(forged))] ^= 1 << rng.integers(8)
        forged = bytes(forged[: rng.integers(len(forged))] if attempt % 10 == 0 else forged)
        try:
            bases = decoded(forged, placed.unaligned, reads)
            parsed = ReadAlignments(forged, block(reads).counts, len(GENOME))
            if parsed.unaligned_range(0, len(reads))[1] > placed.unaligned_count:
                continue  # The container knows their count, and refuses this.
        except (CorruptError, UnsupportedError):
            bases, refused = None, refused + 1
        if level == 3:
            try:
                assert plainly(forged, placed, reads)[0] == bases
            except Rejected:
                assert bases is None
    assert refused > 50
