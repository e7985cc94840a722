"""The static site."""

import re
import subprocess
import sys
from pathlib import Path

import rkalib

ROOT = Path(__file__).parents[2]


def test_the_site_builds_and_loads_nothing_from_outside(tmp_path):
    site = tmp_path / "site"
    command = [sys.executable, "-m", "sphinx", "-W", "-q", "-c", "docs", ".", site]
    subprocess.run(command, cwd=ROOT, check=True)
    for page in site.rglob("*.html"):
        text = page.read_text("utf-8")
        assert not re.search(r'<(script|link|img)[^>]*="(https?:)?//', text)
        # Sphinx wraps a formula that holds \\ in a split, where MathJax refuses a tag: use \cr.
        assert not re.search(r"begin\{split\}[^<]*\\tag", text)
    for notebook in (ROOT / "notebooks").glob("*.ipynb"):
        page = site / "notebooks" / f"{notebook.stem}.html"
        link = re.search('<a download href="([^"]+)"', page.read_text("utf-8"))[1]
        assert (page.parent / link).read_bytes() == notebook.read_bytes()
    api = (site / "docs/api.html").read_text("utf-8")
    assert [name for name in rkalib.__all__ if f"rkalib.{name}" not in api] == []
