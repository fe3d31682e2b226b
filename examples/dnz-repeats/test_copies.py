from dnz_repeats import Copies

from dnacodecs.testing import CodecConformance


class TestCopies(CodecConformance):
    codec = Copies
