import numpy as np
import pytest

from dnacodecs import Job
from dnacodecs_plugins.sardnacomp import SardnaComp, _regression
from dnacodecs_plugins.sardnacomp._swarm import Swarm
from plugins.papers.sequences import classic, mutated, needs_corpus, noise, random_bases, round_trip


def test_the_swarm_finds_a_peak_and_depends_on_its_seed_alone():
    peak = [0.2, 0.9, 0.5]

    def fitness(point):
        return -round(1e9 * sum((a - b) ** 2 for a, b in zip(point, peak, strict=True)))

    found = [Swarm(10, 100, seed).maximise(fitness, 3) for seed in (1, 1, 2)]
    assert found[0] == found[1] != found[2]
    assert found[0] == pytest.approx(peak, abs=0.01)


def test_integer_predictions_follow_equation_4():
    coefficients = bytes(noise(5) // 3)
    for context, predicted in enumerate(_regression.predictions(coefficients)):
        values = [1, *((1 + (context >> 2 * lag) % 4) / 4 for lag in range(4))]
        y = np.dot(values, list(coefficients)) / 255
        assert predicted == np.abs(np.array([0.25, 0.5, 0.75, 1]) - y).argmin()


def test_a_dependence_on_the_base_before_is_found():
    bases = mutated(np.repeat(random_bases(500), 20), 50)
    coefficients = _regression.fit(bases, 1, Swarm(30, 100, 0), Job())
    assert _regression.correct_predictions(_regression.tally(bases, 1), coefficients) > 8000
    assert len(round_trip(SardnaComp(particles=30), bases)) < len(bases) / 8


def test_a_stride_of_five_predicts_the_last_of_each_row():
    counts = _regression.tally(np.tile(np.array([0, 0, 0, 1, 2], np.uint8), 7), 5)
    assert counts[1, 2] == counts.sum() == 7


@needs_corpus
def test_vaccg_under_both_accountings():
    bases = classic("VACCG")
    payload = round_trip(SardnaComp(), bases)
    correct = _regression.correct_predictions(_regression.tally(bases, 1), payload[1:6])
    assert 2 * (1 - correct / len(bases)) == pytest.approx(1.333, abs=0.01)
    assert 1.85 < 8 * len(payload) / len(bases) < 2
