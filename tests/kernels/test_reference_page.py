"""docs/kernels.md gives every public name of the kernels, as the code has it."""

import inspect
import re
from importlib import import_module

import pytest

from dnacodecs import kernels
from dnacodecs.jit.language import STEPS
from samples import ROOT

PAGE = (ROOT / "docs" / "kernels.md").read_text()
SECTIONS = dict(re.findall(r"^### `(\w+)`\n(.*?)(?=^##)", PAGE, re.MULTILINE | re.DOTALL))
PUBLIC = re.findall(
    r"^dnacodecs\.kernels\.([a-z]+)\.(\w+)$",
    (ROOT / "tests" / "public_surface.txt").read_text(),
    re.MULTILINE,
)


def spelled(name, value):
    if inspect.isfunction(value):
        parameters = inspect.signature(value).parameters.values()
        return f"{name}({', '.join(str(p.replace(annotation=p.empty)) for p in parameters)})"
    is_open = inspect.isclass(value) and not any(
        f[0] == "_" for f in getattr(value, "_fields", "_")
    )
    return f"{name}({', '.join(value._fields)})" if is_open else name


def test_the_declarations_and_the_modules_are_there():
    assert [name for name in kernels.__all__ if not re.search(f"`@?{name}`", PAGE)] == []
    assert set(SECTIONS) == {module for module, _ in PUBLIC}


@pytest.mark.parametrize("module", SECTIONS)
def test_a_section_has_the_signatures_of_its_module(module):
    section, code = SECTIONS[module], import_module(f"dnacodecs.kernels.{module}")
    values = {name: getattr(code, name) for home, name in PUBLIC if home == module}
    public = {spelled(name, value): value for name, value in values.items()}
    assert [signature for signature in public if f"`{signature}`" not in section] == []
    for signature, meaning in re.findall(r"^\| `(.*?)` \| (.*)", section, re.MULTILINE):
        value = public[signature]
        is_python = inspect.isfunction(value) and value not in STEPS and module != "primitives"
        assert meaning.startswith("*Python.*") == is_python, signature
