"""Made-up qualities, and residues to go with them."""

import hashlib

import numpy as np


def noise(count, seed=0):
    """Bytes that no release of NumPy or Python will change."""
    return np.frombuffer(hashlib.shake_128(bytes([seed])).digest(count), np.uint8)


def fading(reads, length):
    """Many levels, which fall along the read and differ from read to read."""
    spread = noise(reads * length).reshape(reads, length) % 8
    values = 73 - np.arange(length) * 20 // length - noise(reads, 1)[:, None] % 12 - spread
    return values.astype(np.uint8).ravel(), np.full(reads, length)


def binned(reads, length):
    bins = np.frombuffer(b"F" * 236 + b":" * 12 + b"," * 7 + b"#", np.uint8)
    return bins[noise(reads * length)], np.full(reads, length)


def letters(count):
    return np.frombuffer(b"ACGT", np.uint8)[noise(count, 9) % 4]


def swayed(reads, length):
    """Each value depends on the next of the `letters`."""
    count = reads * length
    return 40 + (letters(count + 1)[1:] >> 1 & 3) * 4 + noise(count) % 4, np.full(reads, length)


def fastq(values, lengths):
    ends = np.cumsum(lengths)[:-1]
    reads = zip(np.split(letters(len(values)), ends), np.split(values, ends), strict=True)
    return b"".join(b"@r%d\n%s\n+\n%s\n" % (n, *map(bytes, read)) for n, read in enumerate(reads))
