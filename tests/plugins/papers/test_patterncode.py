import numpy as np

from dnacodecs_plugins.patterncode import PatternCode, _tables, _tokens
from plugins.papers.sequences import codes, digits, random_bases, round_trip

EXAMPLE = codes(
    "AAACGT ACCATAG ATCGAATG TGCAAA GATACCA GTAAGCTA "
    "TTTGCA TGGTATC TAGCTTAC ACGTTT CTATGGT CATTCGAT" * 2
)
TOKENS = (
    "011000000 100000000 101000000 011010000 100010000 101010000 "
    "011100000 100100000 101100000 011110000 100110000 101110000"
).replace(" ", "") * 2


def pattern(letters):
    return int(digits(codes(letters)), 4)


def tables_of(*patterns):
    return {n: [pattern(p) for p in patterns if len(p) == n] for n in _tables.LENGTHS}


def bits_of(stream):
    return digits(np.unpackbits(stream.data, count=stream.position))


def test_the_worked_example_takes_258_bits():
    tables = tables_of("AAACGT", "ACCATAG", "ATCGAATG")
    bits = bits_of(_tokens.write(EXAMPLE, tables))
    assert len(bits) - _tokens.HEADER_BITS == 216 + 42
    assert bits.endswith(TOKENS)
    assert np.array_equal(PatternCode().decode(_tokens.encode(EXAMPLE, tables), 168), EXAMPLE)


def test_lone_bases_take_five_bits_and_unused_patterns_none():
    bits = bits_of(_tokens.write(codes("AGCT"), tables_of("CCCCC")))
    assert bits[_tokens.HEADER_BITS :] == "11100" + "11101" + "11110" + "11111"


def test_the_parse_passes_over_a_long_pattern_that_strands_bases():
    bits = bits_of(_tokens.write(codes("AACAGT"), tables_of("AAC", "AGT", "AACA")))
    assert bits.endswith("000000000" + "000000001")


def test_orientations_count_together():
    spaced = [*codes("AACGTCAGG"), *random_bases(20, 1), *codes("GGACTGCAA")]
    spaced += [*random_bases(20, 2), *codes("TTGCAGTCC"), *random_bases(20, 3), *codes("CCTGACGTT")]
    assert _tables.choose_tables(np.array(spaced, np.uint8))[9][0] == pattern("AACGTCAGG")


def test_the_fallback_is_used_only_where_it_is_smaller():
    bases = random_bases(4000)
    assert len(round_trip(PatternCode(), bases)) == 1001
    assert len(round_trip(PatternCode(fallback=False), bases)) > 1200
    assert len(round_trip(PatternCode(), np.zeros(3600, np.uint8))) < 3600 / 8 + 10
