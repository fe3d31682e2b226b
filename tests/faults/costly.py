"""Decodes a file of blocks that are sound but costly, under a cap, and prints what became of it."""

import os
import sys

import dnacodecs
from faults.bombs import allow, peak_memory
from faults.processes import PATIENCE

path, budget = sys.argv[1], int(sys.argv[2])
dnacodecs.decompress(dnacodecs.compress(b">s\n" + b"aCrU" * 9999))  # It loads the kernels.
allow(PATIENCE, 3 * budget)
before = peak_memory()
try:
    dnacodecs.decompress_file(path, os.devnull, overwrite=True, threads=64, memory=budget)
    print("decoded", peak_memory() - before)
except dnacodecs.LimitError:
    print("refused", peak_memory() - before)
