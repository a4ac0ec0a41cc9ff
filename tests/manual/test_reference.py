"""The manual covers every public name and every page."""

import inspect
import re
from functools import cached_property
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest

import dps_rrm

ROOT = Path(__file__).parents[2]
PUBLIC = [f"dps_rrm{name}" for name in ("", ".scheduler", ".sionna", ".feedback", ".files", ".gym")]
REFERENCE = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/api/*.md"))
ENTRIES = re.findall(r"^\.\. (?:auto\w+|py:data):: ([\w.]+)", REFERENCE, re.MULTILINE)


@pytest.mark.parametrize("module", PUBLIC)
def test_every_public_name_has_one_entry_in_the_reference(module):
    documented = list(map(resolve_name, ENTRIES))
    for name in import_module(module).__all__:
        public = resolve_name(f"{module}.{name}")
        assert sum(entry is public for entry in documented) == 1, name


def test_every_class_and_function_of_the_reference_has_a_docstring():
    for name in ENTRIES:
        if callable(entry := resolve_name(name)):
            # A dataclass without a docstring gets its signature as one.
            assert not (inspect.getdoc(entry) or "").startswith(f"{entry.__name__}("), name
            assert entry.__doc__, name


def test_no_property_has_a_colon_in_its_first_line():
    """Sphinx would show the words before the colon as the property's type."""
    for name in ENTRIES:
        for field, member in getattr(resolve_name(name), "__dict__", {}).items():
            if isinstance(member, property | cached_property):
                assert ":" not in (member.__doc__ or "").partition("\n")[0], f"{name}.{field}"


def test_the_readme_leads_to_every_page_and_notebook():
    linked = set(re.findall(r"\]\(([^)#]+)", (ROOT / "README.md").read_text("utf-8")))
    pages = [*ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb"), ROOT / "docs/api/index.md"]
    assert {page.relative_to(ROOT).as_posix() for page in pages} <= linked


def test_the_citation_names_this_release():
    assert f"\nversion: {dps_rrm.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
