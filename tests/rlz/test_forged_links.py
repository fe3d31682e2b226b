"""Links that no writer would make, behind valid checksums."""

import io

import numpy as np
import pytest

import dnacodecs
from dnacodecs import CorruptError
from dnacodecs.container.links import NO_WINDOWS, Scope
from dnacodecs.container.window import Linking
from dnacodecs.rlz.phrase_table import COPY, LITERAL, REVERSED, TableBuilder
from dnacodecs.rlz.token_writer import write_targets
from faults.forging import flipped, member_of, parts_of, windows_of
from rlz.populations import descendant, joined, population
from samples import dna, fasta

SIZE = 10


def archive_of(phrases):
    """Ten literal bases, and then phrases of ten that claim to be the same."""
    count = len(phrases) + 1
    [whole] = windows_of(dnacodecs.compress(fasta([dna(SIZE) * count]), 1))
    [literal] = windows_of(dnacodecs.compress(fasta([dna(SIZE)]), 1))
    builder = TableBuilder()
    builder.make_room(count, 0)
    [target], table = builder.add_targets([SIZE * count]), builder.table
    table.phrases.starts[: count + 1] = SIZE * np.arange(count + 1)
    table.phrases.sources[:count] = [LITERAL, *(source << 2 | kind for source, kind in phrases)]
    table.phrases.first_substitutions[: count + 1] = 0
    table.first_phrases[target], table.stop_phrases[target] = 0, count
    tables, [stream] = write_targets(table, [target])
    parts = parts_of(*whole)
    parts.payload = parts_of(*literal).payload
    parts.linking = Linking(Scope(0, NO_WINDOWS, None), [SIZE], {0: stream}, tables)
    return member_of([parts.chunk()])


def assert_refused(blob, reason):
    with pytest.raises(CorruptError, match=reason):
        dnacodecs.decompress(blob)
    with pytest.raises(CorruptError, match=reason), dnacodecs.Archive(io.BytesIO(blob)) as archive:
        archive.fetch(-1)


def test_a_chain_may_have_255_copies_and_no_more():
    chain = [(SIZE * n, COPY) for n in range(256)]
    assert dnacodecs.decompress(archive_of(chain[:-1])) == fasta([dna(SIZE) * 256])
    assert_refused(archive_of(chain), "chain of more than 255")


@pytest.mark.parametrize(
    "phrases",
    [[(10, COPY)], [(1, COPY)], [(20, COPY), (10, COPY)], [(8, REVERSED)], [(10, REVERSED)]],
    ids=["itself", "overlapping", "a cycle", "before the start", "itself, reversed"],
)
def test_a_copy_reads_only_what_is_before_it(phrases):
    assert_refused(archive_of(phrases), "copy what is not before it")


@pytest.fixture(scope="module")
def members(tmp_path_factory):
    """A collection, and a member that was added to it."""
    folder, genomes = tmp_path_factory.mktemp("members"), population(2, size=300_000)
    for number, genome in enumerate(genomes):
        (folder / f"{number}.fa").write_bytes(joined([genome]))
    first = dnacodecs.pack(folder / "0.fa", folder / "all.dnz").read_bytes()
    both = dnacodecs.pack(folder / "1.fa", folder / "all.dnz", append=True).read_bytes()
    return first, both[len(first) :]


def test_a_member_is_refused_without_those_that_it_copies_from(members):
    assert_refused(members[1], "first part of the archive is missing")
    other = dnacodecs.compress(joined(population(1, size=300_000, seed=5)))
    assert_refused(other + members[1], "after other windows than these")


def test_damage_spoils_only_what_copies_from_it(tmp_path):
    first, second = [dna(600_000, 1)], [dna(600_000, 2)]
    genomes = [first, second, descendant(first, 1), descendant(second, 2)]
    for number, genome in enumerate(genomes):
        (tmp_path / f"{number}.fa").write_bytes(joined([genome]))
    blob = dnacodecs.pack(sorted(tmp_path.iterdir()), io.BytesIO()).getvalue()
    with dnacodecs.Archive(io.BytesIO(flipped(blob, 80_000))) as archive:
        assert archive.fetch(3) == genomes[3][0].decode()
        with pytest.raises(CorruptError, match="bad checksum"):
            archive.fetch(2)
        assert archive.fetch(2, 0, 999) == genomes[2][0][:999].decode()
