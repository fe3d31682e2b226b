import math
from collections import defaultdict
from fractions import Fraction

import numpy as np
import pytest

from dnacodecs.kernels import I64, U8, kernel
from dnacodecs.kernels.bits import BitStream, fibonacci_size, get_fibonacci, put_fibonacci
from dnacodecs_plugins.dnapack import Arith2, Ctw, DnaPack
from dnacodecs_plugins.dnapack._ctw import Tree, learn, new_tree, predict
from plugins.papers.sequences import (
    classic,
    codes,
    digits,
    genome,
    mutated,
    needs_corpus,
    palindrome,
    random_bases,
    round_trip,
)


@kernel
def put_number(stream: BitStream, value: int, shift: int) -> int:
    put_fibonacci(stream, value, shift)
    return fibonacci_size(value, shift)


@kernel
def get_number(stream: BitStream, shift: int) -> int:
    return get_fibonacci(stream, shift)


def code_word(value, shift):
    data = np.zeros(16, np.uint8)
    writer, reader = BitStream(data), BitStream(data)
    size = put_number(writer, value, shift)
    assert get_number(reader, shift) == value
    assert size == writer.position == reader.position
    return digits(np.unpackbits(data, count=size))


@pytest.mark.parametrize(
    ("shift", "words"),
    [
        (0, "11 011 0011 1011 000011 0001011"),
        (1, "1 011 0011 00011 001011 01010011"),
        (3, "001 010 011 100 00011 000001011"),  # The paper's last entry lacks a zero.
    ],
)
def test_table_1(shift, words):
    assert [code_word(value, shift) for value in (1, 2, 3, 4, 8, 18)] == words.split()


@pytest.mark.parametrize("shift", [0, 5, 31])
def test_codes_of_every_size_are_distinct(shift):
    values = {*range(1, 300), *((1 << bits) + step for bits in range(1, 32) for step in (-1, 0))}
    assert len({code_word(value, shift) for value in [*values, 2**32 - 1]}) == len(values) + 1


@pytest.mark.parametrize("parse", ["dynamic", "prefix", "profit"])
@pytest.mark.parametrize("turn", [np.copy, palindrome])
def test_an_approximate_copy_costs_little_more_than_its_substitutions(parse, turn):
    gene = random_bases(4000)
    copy = mutated(gene, 50)
    size = len(round_trip(DnaPack(parse=parse), np.concatenate([gene, turn(copy)])))
    assert size < 1000 + 2 * np.count_nonzero(copy != gene) + 16


def test_dynamic_programming_beats_both_greedy_selections():
    ancestor = random_bases(400)
    pieces = [mutated(ancestor, 10, seed)[seed * 7 : 400 - seed * 3] for seed in range(20)]
    sizes = {
        parse: len(round_trip(DnaPack(parse=parse), np.concatenate(pieces)))
        for parse in ("dynamic", "prefix", "profit")
    }
    assert sizes["dynamic"] < min(sizes["prefix"], sizes["profit"])


def test_the_best_literal_coder_is_used():
    for bases in random_bases(3000), random_bases(3000) & 1, genome():
        coders = ("twobit", "arith2", "ctw")
        sizes = [len(round_trip(DnaPack(literals=coder), bases)) for coder in coders]
        assert len(DnaPack().encode(bases)) == min(sizes)


def test_search_varies_only_what_is_not_given():
    bases = genome(4)
    assert len(round_trip(DnaPack(search=True), bases)) <= len(DnaPack().encode(bases))
    given = {"seed": 30, "approx": 2.0}
    assert DnaPack(search=True, **given).encode(bases) == DnaPack(**given).encode(bases)


@needs_corpus
@pytest.mark.parametrize(("name", "published"), [("HUMDYSTROP", 1.9088), ("HUMGHCSA", 1.039)])
def test_table_2(name, published):
    bases = classic(name)
    assert 8 * len(round_trip(DnaPack(), bases)) / len(bases) < published + 0.005


def test_arith2_sees_two_bases_back_and_no_further():
    assert len(round_trip(Arith2(), np.tile(codes("AACC"), 1000))) < 20
    # After AA or CC, three quarters of the bases, the odds are two to one: 0.918 bits.
    size = len(round_trip(Arith2(), np.tile(codes("AAAACCCC"), 500)))
    assert size == pytest.approx(3000 * 0.918 / 8, abs=10)


def exact_ctw_bits(bases, depth):
    """The code length by the definition: whole-sequence probabilities, in fractions."""
    seen = defaultdict(list)
    padded = [0] * depth + bases.tolist()
    for at, base in enumerate(bases.tolist()):
        context = tuple(reversed(padded[at : at + depth]))
        for length in range(depth + 1):
            seen["high", context[:length]].append(base >> 1)
            seen[base >> 1, context[:length]].append(base & 1)

    def weighted(decision, context):
        estimate, counts = Fraction(1), [0, 0]
        for bit in seen[decision, context]:
            estimate *= Fraction(2 * counts[bit] + 1, 2 * sum(counts) + 2)
            counts[bit] += 1
        if len(context) == depth or not sum(counts):
            return estimate
        children = math.prod(weighted(decision, (*context, base)) for base in range(4))
        return (estimate + 7 * children) / 8

    probability = math.prod(weighted(decision, ()) for decision in ("high", 0, 1))
    return math.log2(probability.denominator) - math.log2(probability.numerator)


@kernel
def predict_all(tree: Tree, bases: U8, ones: I64) -> None:
    for at in range(len(bases)):
        ones[2 * at] = predict(tree, 0)
        learn(tree, bases[at] >> 1)
        ones[2 * at + 1] = predict(tree, 1 + (bases[at] >> 1))
        learn(tree, bases[at] & 1)
        tree.history = tree.history << 2 | bases[at]


@pytest.mark.parametrize("depth", [0, 1, 4])
@pytest.mark.parametrize(
    "bases",
    [random_bases(200), random_bases(200) & 1, mutated(np.resize(codes("GATTACA"), 200), 10)],
    ids=["random", "two bases", "tandem"],
)
def test_ctw_agrees_with_the_exact_definition(bases, depth):
    ones = np.zeros(2 * len(bases), np.int64)
    predict_all(new_tree(depth), bases, ones)
    bits = np.column_stack([bases >> 1, bases & 1]).ravel()
    exact = exact_ctw_bits(bases, depth)
    assert -np.log2(np.where(bits, ones, 2**30 - ones) / 2**30).sum() == pytest.approx(
        exact, abs=0.1
    )
    assert abs(len(round_trip(Ctw(depth=depth), bases)) - 1 - exact / 8) <= 1.5
