"""The site's settings, on a small repository. ``.ci/run`` builds the real site."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.site

DOCS = Path(__file__).parents[2] / "docs"
README = "# Home\n\n| Learn | Topic |\n| --- | --- |\n| [A page](docs/page.md) | All |\n"


def build(folder, text):
    files = {
        "README.md": README,
        "docs/page.md": f"# Page\n\n## A part\n\n{text}\n",
        "examples/loop.py": "answer = 42\n",
    }
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(content, "utf-8")
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "-c", DOCS, ".", "build/site"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_the_site_has_a_sidebar_equations_and_the_linked_files(tmp_path):
    done = build(tmp_path, r"[Loop](../examples/loop.py), [part](#a-part) and $\frac{a}{b} < 1$")
    assert done.returncode == 0, done.stderr
    site = tmp_path / "build/site"
    page = (site / "docs/page.html").read_text("utf-8")
    (download,) = site.glob("_downloads/*/loop.py")
    assert f'href="../{download.relative_to(site).as_posix()}"' in page
    assert "<mfrac>" in page
    assert '<span class="caption-text">Learn</span>' in (site / "index.html").read_text("utf-8")


def test_broken_links_and_equations_are_named_and_fail_the_build(tmp_path):
    links = ["gone.md", "../examples/lost.py", "#absent", "../README.md#missing"]
    done = build(tmp_path, " ".join(f"[text]({link})" for link in links) + r" $a + \nosuch$")
    assert done.returncode != 0
    for name in ("gone.md", "lost.py", "absent", "missing", r"\nosuch"):
        assert name in done.stderr
