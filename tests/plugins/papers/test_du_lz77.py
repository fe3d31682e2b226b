import gzip
import zlib

import numpy as np
import pytest

from dnacodecs import CorruptError
from dnacodecs_plugins.du_lz77 import DuLz77, NourSharawi, _du, _nour_sharawi
from dnacodecs_plugins.du_lz77._common import rank_bases
from plugins.papers.sequences import CORPUS, codes, digits, genome, needs_corpus, round_trip, spell

EXAMPLE = codes("TGGACCGTTAATCCTTTTTTGAAGGACCTT")


def test_the_intermediate_files_of_the_worked_example():
    files = _du.intermediate_files(EXAMPLE)
    assert spell(files.rank) == "TCAG"
    assert digits(files.fr1) == "100000011001001111110000000011"
    assert digits(files.fr1a) == "100011010111111000011"
    assert digits(files.fr1b) == "0000"
    assert spell(files.f1) == "GGACCGAACCGAAGGACC"
    assert spell(files.f2) == "GGAACCCCC"
    assert digits(files.fr2a) == "011001110"
    assert digits(files.fr2b) == "10101"  # By step four's rule. The paper prints 01101.
    assert digits(files.fr3) == "1111101000000"


def test_the_final_files_of_the_worked_example():
    payload, files = round_trip(DuLz77(), EXAMPLE), []
    while payload:
        inflater = zlib.decompressobj(-15)
        files.append(inflater.decompress(payload))
        payload = inflater.unused_data
    assert files == [b"_St", b"", b"U", b"", b"z\\", b"011#0000#110#10101#0#TCAG#"]


def test_damaged_files_are_refused_or_give_bases():
    """Deflate hides most damage to a payload from the steps, so they get it directly."""
    bases, rng, refused = genome(), np.random.default_rng(0), 0
    files = _du.final_files(_du.intermediate_files(bases))
    for _ in range(500):
        damaged, which = files.copy(), rng.integers(6)
        at, junk = rng.integers(len(files[which])), rng.integers(48, 125, rng.integers(3), np.uint8)
        damaged[which] = files[which][:at] + junk.tobytes() + files[which][at + rng.integers(3) :]
        try:
            assert len(_du.restore(damaged, len(bases))) == len(bases)
        except CorruptError:
            refused += 1
    assert refused > 250


def test_a_file_is_not_inflated_past_what_the_bases_allow():
    with pytest.raises(CorruptError, match="too long"):
        DuLz77().decode(zlib.compress(bytes(1 << 20), wbits=-15), 100)


def test_the_three_files_of_nour_and_sharawi():
    bases = codes("TTGAACGATAATCCGTATTTGAAAAAAATT")
    rank = rank_bases(bases)
    assert spell(rank) == "ATGC"
    files = _nour_sharawi.split(bases, rank)
    assert [(len(file), file.sum()) for file in files] == [(30, 13), (17, 10), (7, 4)]


@needs_corpus
@pytest.mark.parametrize(("codec", "published"), [(DuLz77(), 75.02), (NourSharawi(), 75.41)])
def test_table_2(codec, published):
    lines = gzip.decompress((CORPUS / "NC_002942.fa.gz").read_bytes()).decode().splitlines()
    bases = codes("".join(lines[1:]))
    assert 100 * (1 - len(round_trip(codec, bases)) / len(bases)) == pytest.approx(published, abs=1)
