"""The site that `make docs` builds. Its source is the checkout, so a link works here as in the repository."""

import re
import shutil
from pathlib import Path

from sphinx.util import logging

import scacopf

NAVIGATION = {
    "Guide": [
        "docs/tutorial",
        "docs/notebooks/secure-dispatch",
        "docs/notebooks/day-with-storage",
        "docs/commands",
        "docs/schedules",
        "docs/controls",
        "docs/clusters",
    ],
    "Reference": ["docs/flags", "docs/python", "docs/results", "docs/optimize"],
    "Input files": [
        "docs/formats",
        "docs/matpower",
        "docs/pandapower",
        "docs/outages",
        "docs/profiles",
        "data/README",
        "Shipped outage lists <contingencies/README>",
    ],
    "Background": ["docs/formulation", "docs/method", "docs/benchmarks", "docs/architecture", "CONTRIBUTING"],
}
REMOTE_ASSET = re.compile(r"""<(?:script|img|link)\b[^>]*\b(?:src|href)=["']((?:https?:)?//[^"']*)""")

project = "scacopf"
author = copyright = "The scacopf developers"
release = scacopf.__version__

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "data/README.md", "contingencies/README.md", "docs/**"]
exclude_patterns = [".*", "build", "runs", "**/.ipynb_checkpoints"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"]

myst_heading_anchors = 4
highlight_language = "text"
smartquotes = False  # They would turn the two hyphens of a flag into a dash.
default_role = "code"

autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

nb_execution_mode = "cache"  # A notebook runs again when its code changes, or when build/ is removed.
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_output_stderr = "remove"

html_theme = "furo"
html_title = f"scacopf {release}"
html_copy_source = False


def add_navigation(app, page, source):
    """The README is the front page, and stays plain Markdown."""
    if page == root_doc:
        for caption, pages in NAVIGATION.items():
            source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```\n"])


def keep_bars(app, what, name, member, options, lines):
    """In a docstring, |x| is an absolute value and not a substitution."""
    lines[:] = [re.sub(r"\|(\w+)\|", r"\\|\1\\|", line) for line in lines]


def finish(app, error):
    """Give the site an index.html, and warn of a page that would need the network."""
    if error:
        return
    site = Path(app.outdir)
    shutil.copyfile(site / f"{root_doc}.html", site / "index.html")
    for page in site.rglob("*.html"):
        for address in REMOTE_ASSET.findall(page.read_text(encoding="utf-8")):
            logging.getLogger(__name__).warning(f"{page} loads {address}, but the site must work offline")


def setup(app):
    app.connect("source-read", add_navigation)
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("build-finished", finish)
