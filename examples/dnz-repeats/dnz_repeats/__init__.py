"""A repeat codec made of dnacodecs' public kernels."""

from dnacodecs import Codec, hookimpl


class Copies(Codec):
    """Approximate repeats on both strands, and another codec for the bases between them."""

    name = "copies"

    def encode(self, bases):
        from dnz_repeats.coding import encode  # Here, since every `dnz` imports this module.

        return encode(bases)

    def decode(self, payload, count):
        from dnz_repeats.coding import decode

        return decode(payload, count)


@hookimpl
def dnacodecs_codecs():
    return [Copies]
