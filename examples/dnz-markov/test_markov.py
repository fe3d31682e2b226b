from dnz_markov import Markov

from dnacodecs.testing import ModelConformance


class TestMarkov(ModelConformance):
    model = Markov
