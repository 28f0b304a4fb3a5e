"""How `make docs` builds the site. It loads nothing from the network."""

import html
import io

from docutils import nodes
from matplotlib import rc_context
from matplotlib.mathtext import math_to_image
from pygments.lexers.python import PythonLexer
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import commtopo

project, release = "commtopo", commtopo.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
smartquotes_action = "D"  # Quotes stay straight, so that they can be copied into code.

autodoc_typehints = "none"
autodoc_member_order = "bysource"
add_module_names = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = napoleon_use_rtype = False

html_theme = "furo"
html_title = f"commtopo {release}"
html_show_copyright = html_show_sourcelink = html_show_search_summary = False
html_math_renderer = "drawn"


def write_math(page: HTML5Translator, node: nodes.Element) -> None:
    """Draw the formula, since a browser may have no font for mathematics."""
    source, drawing = " ".join(node.astext().split()), io.StringIO()
    with rc_context({"savefig.transparent": True, "font.size": 13, "mathtext.fontset": "stix"}):
        depth = math_to_image(f"${source}$", drawing, format="svg")
    style = f"fill: currentColor; vertical-align: {-depth}pt"
    opening = f'<svg role="img" aria-label="{html.escape(source)}" style="{style}"'
    svg = opening + drawing.getvalue().partition("<svg")[2].rstrip()
    is_block = isinstance(node, nodes.math_block)
    page.body.append(f'<p style="text-align: center">{svg}</p>' if is_block else svg)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_lexer("snakemake", PythonLexer)
    app.add_html_math_renderer("drawn", (write_math, None), (write_math, None))
