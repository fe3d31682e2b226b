"""What has been released keeps working: public_surface.txt may grow, and never shrink.

`python tests/test_public_surface.py` prints today's surface.
"""

import inspect
from importlib import import_module
from pathlib import Path

import dnacodecs
from dnacodecs import cli, hookspecs, paths
from dnacodecs.codecs import registry
from dnacodecs.codecs.contract import Algorithm

KERNEL_MODULES = ["", ".primitives", ".packing", ".arithmetic", ".adaptive", ".bits", ".matching"]
KERNEL_MODULES += [".varint", ".runs", ".zstd", ".mixing", ".odds", ".slices", ".bytewise"]
OTHERS = {
    paths.__name__: paths.__all__,
    "dnacodecs.testing": ["CodecConformance", "ModelConformance"],
    "dnacodecs_integrations.dask": ["read_records"],
    hookspecs.__name__: ["dnacodecs_codecs", "dnacodecs_models"],
}


def callable_lines(name, function):
    """A line for each parameter, so that adding one at the end or by keyword breaks nothing."""
    yield name
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else position
        yield f"{name}({place}: {parameter.replace(annotation=parameter.empty)})"


def member_lines(name, value):
    value = getattr(value, "function", value)  # A kernel.
    if inspect.isfunction(value) or inspect.ismethod(value):
        yield from callable_lines(name, value)
    elif not inspect.isclass(value):
        yield name
    elif issubclass(value, BaseException):
        yield from (f"{name} is {base.__name__}" for base in value.__mro__[:-3])
    else:
        yield name
        owners = [value, Algorithm] if issubclass(value, Algorithm) else [value]
        if any("__init__" in vars(owner) for owner in owners) and not getattr(
            value, "_is_protocol", False
        ):
            yield from callable_lines(name, value.__init__)
        declared = [name for owner in owners for name in getattr(owner, "__annotations__", ())]
        for member in sorted({*dir(value), *declared}):
            if not member.startswith(("_", "test_")):
                yield from member_lines(
                    f"{name}.{member}", inspect.getattr_static(value, member, None)
                )


def own_names(module):
    functions = {name: getattr(value, "function", value) for name, value in vars(module).items()}
    return getattr(module, "__all__", None) or [
        name
        for name, value in functions.items()
        if name[0] != "_" and getattr(value, "__module__", None) == module.__name__
    ]


def surface():
    modules = [dnacodecs, *(import_module(f"dnacodecs.kernels{name}") for name in KERNEL_MODULES)]
    for module, names in ({m.__name__: own_names(m) for m in modules} | OTHERS).items():
        for name in names:
            yield from member_lines(f"{module}.{name}", getattr(import_module(module), name))
    for command in [None, *cli.SUBCOMMANDS]:
        parser = cli.command(command)[1]
        for action in parser._actions:
            yield from (f"{parser.prog} {flag}" for flag in action.option_strings)
            yield from (f"{parser.prog} {choice}" for choice in action.choices or ())
    for role, installed in (
        ("codec", registry.installed()),
        ("model", registry.installed_models()),
    ):
        for name in filter(installed.is_built_in, installed.names()):
            yield from (f"{role} {name} -O {option}" for option in installed.newest(name).options())


def test_the_surface_is_the_listed_one():
    listed, found = (
        set(Path(__file__).with_name("public_surface.txt").read_text().splitlines()),
        set(surface()),
    )
    assert not listed - found, "released names have gone or changed"
    assert not found - listed, "new public names: make them private, or add them to the list"


if __name__ == "__main__":
    print(*dict.fromkeys(surface()), sep="\n")
