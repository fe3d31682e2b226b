"""Steps: typed and lowered by Numba one by one, but optimised only inside the kernel.

Numba would optimise each, and make machine code for it, which doubles the time of a first run.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, compiler, errors
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing import templates
from numba.extending import lower_builtin

from dnacodecs.jit.compiler.common import call_intrinsic
from dnacodecs.jit.diagnosis import FAILURES


class _Unoptimised(JITCodeLibrary):
    """If Numba renames the private methods, compiling is slower and no less right."""

    def add_ir_module(self, module: ir.Module) -> None:
        # Numba tells LLVM that products never overflow, and those of a hash do.
        for block in (block for function in module.functions for block in function.blocks):
            for instruction in block.instructions:
                if instruction.opname == "mul":
                    instruction.flags = []
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@functools.cache
def _lowered(function: Callable[..., Any], inline: bool, arguments: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    # Without the runtime there is no reference counting, and an allocation does not compile.
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", inline
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _Unoptimised(target.codegen(), function.__name__)
    FAILURES.pop(function, None)
    try:
        return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library)
    except Exception as error:
        FAILURES[function] = error
        raise


@functools.cache
def register(function: Callable[..., Any], inline: bool) -> None:
    """Let kernels call a function."""

    class Template(templates.AbstractTemplate):
        key = function
        prefer_literal = True

        def generic(self, given: tuple[Any, ...], named: dict[str, Any]) -> Any:
            shape = inspect.signature(function)
            try:
                exact = shape.bind(*given, **named).args
            except TypeError:
                return None
            general = tuple(map(types.unliteral, exact))
            try:
                return _lowered(function, inline, general).signature.replace(pysig=shape)
            except errors.TypingError:
                if general == exact:
                    raise
            # It may pass a constant on to a primitive that needs one.
            return _lowered(function, inline, exact).signature.replace(pysig=shape)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lowered = _lowered(function, inline, signature.args)
        context.add_linking_libs([lowered.library])
        call = context.call_internal_no_propagate
        status, result = call(builder, lowered.fndesc, signature, values)
        # An exception could not reach Python, and going on after one might give wrong bytes.
        with cgutils.if_unlikely(builder, status.is_error):
            call_intrinsic(builder, "llvm.trap", ir.VoidType())
        return result

    templates.infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(lower)
