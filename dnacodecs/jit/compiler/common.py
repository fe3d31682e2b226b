"""What the lowerings share: LLVM types, alias information, and the way a primitive is defined."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import lower_builtin

INT64 = ir.IntType(64)
INT32 = ir.IntType(32)
BIT = ir.IntType(1)
BYTE_POINTER = ir.IntType(8).as_pointer()

#: `emit(builder, *values)`, where plain integers and booleans arrive as 64-bit values.
Emit = Callable[..., Any]
#: Given the argument types: the result's type and how to emit it, or None if they do not fit.
Rule = Callable[..., tuple[Any, Emit] | None]


def is_integer(kind: Any) -> bool:
    return isinstance(kind, types.Integer | types.Boolean)


def primitive(function: Any, first: type | None = None) -> Callable[[Rule], Rule]:
    """Define a function or an operator by a rule that emits IR in the caller itself.

    Numba's `overload` would compile a separate function for each use, which takes much longer.
    An operator gives `first`, the class of its left operand's type.
    """

    def define(rule: Rule) -> Rule:
        class Template(templates.AbstractTemplate):
            key = function
            prefer_literal = True

            def generic(self, kinds: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
                fits = not keywords and len(kinds) == rule.__code__.co_argcount
                fits = fits and (first is None or isinstance(kinds[0], first))
                try:
                    found = rule(*kinds) if fits else None
                except AttributeError:  # An argument is not the buffer or the vector that it needs.
                    return None
                return found and templates.signature(found[0], *kinds)

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            found = rule(*signature.args)
            assert found
            widened = [
                context.cast(builder, value, kind, types.int64) if is_integer(kind) else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            result = found[1](builder, *widened)
            return context.get_dummy_value() if found[0] == types.none else result

        templates.infer_global(function, types.Function(Template))
        operands = [types.Any] * rule.__code__.co_argcount
        lower_builtin(function, *([first, *operands[1:]] if first else operands))(lower)
        return rule

    return define


def call_intrinsic(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def in_region(instruction: Any, region: str) -> Any:
    """Tell LLVM that accesses to different regions never alias.

    Otherwise each store to a buffer would force every struct field to be loaded again.
    """
    module = instruction.module
    node = module.add_metadata([region, module.add_metadata(["dnacodecs"]), INT64(0)])
    instruction.set_metadata("tbaa", module.add_metadata([node, node, INT64(0)]))
    return instruction


def resize(builder: Any, value: Any, signed: bool, target: Any) -> Any:
    """Extend or truncate an integer, or each lane of a vector."""
    have, want = (getattr(kind, "element", kind).width for kind in (value.type, target))
    if have == want:
        return value
    extend = builder.sext if signed else builder.zext
    return (builder.trunc if have > want else extend)(value, target)
