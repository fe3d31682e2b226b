"""Which lane of the mixture each opinion has. An opinion is one word of shares."""

(
    BY_FAULT,
    BY_TRUST,
    BEST_EXPERT,
    VERDICT,
    CODONS,
    LOCAL,
    LOCAL_IN_FRAME,
    REGIONAL,
    REGIONAL_IN_FRAME,
    LONG_IN_FRAME,
    LONG,
    LEVERAGE,
    TRUST_SUM,
) = range(13)

#: From this lane on, an opinion holds the logarithms of its shares.
FIRST_LOGARITHMIC = LEVERAGE
#: The lanes after the opinions are constant, so that their gates are biases.
OPINIONS = 13
LANES = 16
#: Each opinion's gate at the start, in percent.
FIRST_GATES = (5, 15, 7, 7, 22, 18, 22, 14, 14, 18, 15, 14, 10)
