"""A whole model plugin: each quality is coded in the context of those before it."""

import numpy as np

from dnacodecs import CorruptError, Option, StreamModel, hookimpl


class Markov(StreamModel):
    """Qualities by the previous ones and their place in the read."""

    name = "markov"
    kinds = ("qualities",)
    order = Option(1, "previous qualities in the context", low=0, high=2)

    def encode(self, data, context):
        from dnz_markov import coder  # Kernels are imported only when a stream needs them.

        alphabet = np.unique(data)
        if len(alphabet) > 1 << coder.MOST_BITS:
            return None  # The default model takes this block.
        symbols = np.searchsorted(alphabet, data).astype(np.uint8)
        code = coder.encode(symbols, context.lengths(), len(alphabet), self.order)
        # Decoding has the default options, so the order goes into the payload.
        return bytes([self.order, len(alphabet)]) + alphabet.tobytes() + code

    def decode(self, payload, size, context):
        from dnz_markov import coder

        order, count = payload[:2].tolist()
        if order > 2 or not 0 < count <= 1 << coder.MOST_BITS:
            raise CorruptError("the payload's header is not valid")
        alphabet, code = payload[2 : 2 + count], payload[2 + count :]
        return alphabet[coder.decode(code, context.lengths(), count, order)]


@hookimpl
def dnacodecs_models():
    return [Markov]
