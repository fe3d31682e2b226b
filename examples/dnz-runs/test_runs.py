from dnz_runs import Runs

from dnacodecs.testing import CodecConformance


class TestRuns(CodecConformance):
    codec = Runs
