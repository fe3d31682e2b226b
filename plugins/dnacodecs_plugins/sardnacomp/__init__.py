"""SARDNAComp: an auto-regression on four bases, fitted by a particle swarm."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnacodecs import Codec, Job, Option, hookimpl, window_option

if TYPE_CHECKING:
    from dnacodecs.kernels import U8


class SardnaComp(Codec):
    """SARDNAComp: auto-regression fitted by a particle swarm, with coded flags and residues."""

    name = "sardnacomp"
    version = 1

    window = window_option(1 << 22, high=1 << 26)
    stride = Option(1, "predict every base, or every fifth", choices=(1, 5))
    particles = Option(10, "size of the swarm", low=1, high=1000)
    generations = Option(100, "moves of the swarm", low=0, high=10_000)
    seed = Option(0, "seed of the swarm's random numbers", low=0)

    def encode_packed(self, packed: U8, count: int, job: Job) -> bytes:
        from dnacodecs.kernels.packing import unpack
        from dnacodecs_plugins.sardnacomp import _regression, _streams, _swarm

        bases = unpack(packed, 0, count)
        swarm = _swarm.Swarm(self.particles, self.generations, self.seed)
        coefficients = _regression.fit(bases, self.stride, swarm, job)
        return _streams.encode(bases, self.stride, coefficients, job)

    def decode_packed(self, payload: U8, count: int, job: Job) -> U8:
        from dnacodecs.kernels.packing import pack
        from dnacodecs_plugins.sardnacomp import _streams

        return pack(_streams.decode(payload, count, job))

    def memory(self, count: int) -> int:
        return 4 * count + (1 << 20)


@hookimpl
def dnacodecs_codecs() -> list[type[Codec]]:
    return [SardnaComp]
