"""The documentation site: ``sphinx-build -W -c docs . build/site``, from the repository's root.

The whole repository is the source, so a page's links work both in the site and as Markdown.
"""

import inspect
import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.inspect import stringify_signature
from sphinx.writers.html5 import HTML5Translator

from dps_rrm import __version__

project, release = "dps-rrm", __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/api/*.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "results"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # The tests run the notebooks, and the site shows their stored outputs.

autodoc_default_options = {"members": True, "special-members": "__call__"}
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_mock_imports = ["sionna", "tensorflow", "torch", "gymnasium"]
autodoc_typehints = "none"  # The docstrings give the shapes and units, which say more.
maximum_signature_line_length = 100
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["site.css"]


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-signature", own_signature)
    app.connect("build-finished", add_home_page)


def add_contents(_app: Sphinx, name: str, source: list[str]) -> None:
    """Make the sidebar from the README's tables of pages, so that there is only one list."""
    if name == root_doc:
        for caption, table in re.findall(r"^\| (.+) \| Topic \|\n((?:\|.*\n)+)", source[0], re.M):
            pages = re.findall(r"^\| \[(.+?)\]\((.+?)\.\w+\)", table, re.M)
            entries = "".join(f"{title} <{page}>\n" for title, page in pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"
    elif name == "docs/api/index":
        pages = re.findall(r"^\| \[.+?\]\((.+?)\.md\)", source[0], re.M)
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", "", *pages, "```"])


def own_signature(_app: Sphinx, _kind: str, name: str, item: Any, *_: Any) -> Any:
    """The stand-ins for Sionna's and Gymnasium's base classes would hide the arguments."""
    if name in ("dps_rrm.sionna.DPSScheduler", "dps_rrm.gym.PointSelectionEnv"):
        _self, *parameters = inspect.signature(item.__init__).parameters.values()
        return stringify_signature(inspect.Signature(parameters), show_annotation=False), None
    return None


def add_home_page(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.name == "html":
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def typeset(writer: HTML5Translator, node: Any) -> None:
    """Write an equation as MathML, so that the site loads nothing from other servers."""
    is_block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if is_block else "inline")
    # The converter passes a command that it does not know through as text.
    if unknown := re.search(r"\\[A-Za-z]+", mathml):
        logging.getLogger(__name__).warning("cannot typeset %s", unknown[0], location=node)
    writer.body.append(f'<p style="overflow-x: auto">{mathml}</p>' if is_block else mathml)
    raise nodes.SkipNode
