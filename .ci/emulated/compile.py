"""Fill the emulated machine's kernel cache from this one, which is many times quicker.

    python compile.py FOLDER LABEL < KERNELS

Numba is made to take this machine for an aarch64 one, so every pass of LLVM works for that target.
Each line of input is a kernel's module and its name in the cache.
"""

import sys
from importlib import import_module

import llvmlite.binding as llvm

TRIPLE = "aarch64-unknown-linux-gnu"


def aim_at_arm() -> None:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    llvm.get_process_triple = llvm.get_default_triple = lambda: TRIPLE


def main(folder: str, label: str) -> None:
    aim_at_arm()
    from dnacodecs.jit import cache, keys, native
    from dnacodecs.jit.language import KERNELS, annotated_kinds

    for module, name in map(str.split, sys.stdin):
        if not cache.read(folder, name, label):
            import_module(module)
            [kernel] = [k for k in KERNELS if k.__module__ == module and keys.entry_name(k) == name]
            code = native.object_code(kernel, list(annotated_kinds(kernel).values()), name)
            cache.write(folder, name, label, code)


if __name__ == "__main__":
    main(*sys.argv[1:])
