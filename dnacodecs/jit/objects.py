"""Object code: emitted from the LLVM IR that Numba wrote, and linked into this process."""

from __future__ import annotations

import contextlib
import functools
import sys
from typing import Any

from dnacodecs.jit import elf, targets

#: What kernels may call outside themselves. All are in the C library.
_C_FUNCTIONS = {"memcpy", "memmove", "memset", "log", "log2", "exp", "exp2", "pow", "sqrt"}
#: How ELF and Mach-O files start. On any other kind LLVM ends the process.
_LINKABLE = (b"\x7fELF", b"\xcf\xfa\xed\xfe")


def _target_machine() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple = llvm.get_process_triple()
    if "windows" in triple and not triple.endswith("-elf"):  # LLVM links no COFF in memory.
        triple += "-elf"
    target, (cpu, features) = llvm.Target.from_triple(triple), targets.chosen()
    return target.create_target_machine(cpu, features, opt=3, reloc="pic", codemodel="small")


def emit(ir_text: str, entry: str, name: str) -> bytes:
    """An object file that exports no function but `entry`, as `name`."""
    import llvmlite.binding as llvm

    # Linking adds a table of the C functions' addresses, in room that only a variable reserves.
    variable = f"{name}_room"
    module = llvm.parse_assembly(f'{ir_text}\n@"{variable}" = global i64 1')
    for symbol in [*module.functions, *module.global_variables]:
        if symbol.name == entry:
            symbol.name = name
        elif not symbol.is_declaration and symbol.name != variable:
            symbol.linkage = "internal"
    # With all else internal, LLVM sees that nothing raises, and drops the calls into Python.
    machine = _target_machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    passes = llvm.create_new_module_pass_manager()
    passes.add_ipsccp_pass()
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, builder)
    for symbol in [*module.functions, *module.global_variables]:
        is_known = symbol.name.startswith("llvm.") or symbol.name in _C_FUNCTIONS
        if symbol.is_declaration and not is_known:
            raise LookupError(f"{name} needs {symbol.name}, which only Numba's runtime has")
    return bytes(machine.emit_object(module))


@functools.cache
def _engine() -> Any:
    import llvmlite.binding as llvm

    machine = _target_machine()
    # LLVM's own manager maps each section by itself, perhaps out of reach of a 32-bit offset.
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine, use_lmm=True)


def link(code: bytes, name: str) -> int:
    """Load an object file, and give the address of its function `name`."""
    if sys.platform == "linux":
        with contextlib.suppress(Exception):
            return elf.link(code, name)
    return _link_with_llvm(code, name)


def _link_with_llvm(code: bytes, name: str) -> int:
    import llvmlite.binding as llvm

    if not code.startswith(_LINKABLE):
        raise NotImplementedError(f"{name} is neither an ELF nor a Mach-O object")
    engine = _engine()
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    address = int(engine.get_function_address(name))
    if not address:
        raise LookupError(f"{name} is not in its object file")
    return address
