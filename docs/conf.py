"""Sphinx's settings. The site loads nothing from a network: equations become MathML as it is built."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import qnoise
from qnoise.settings import CIRCUITS, DEFAULTS, RULES, SOLVERS

project = "qnoise"
release = qnoise.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # It would turn the two dashes of a flag into one.

html_theme = "furo"
html_title = f"qnoise {release}"
html_math_renderer = "mathml"
html_show_copyright = False
html_copy_source = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]

default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "alphabetical"
napoleon_use_param = False

# These members have no underscore, but only the package itself uses them.
INTERNAL_MEMBERS = """apart, blocks, doubled, gates, grid, has_feedback, has_resets, is_random, levels, marks,
    options, sites, spectrum_unit, tolerance, uses"""
autodoc_default_options = {"exclude-members": INTERNAL_MEMBERS}


def as_plain_text(app: Sphinx, what: str, name: str, obj: object, options: object, lines: list[str]) -> None:
    """Docstrings are plain text, in which |0><1| and Z* are physics and not reStructuredText."""
    for number, line in enumerate(lines):
        if line.startswith(">>>"):
            break
        lines[number] = re.sub(r"(`[^`]*`)|([|*])", lambda found: found[1] or "\\" + found[2], line)
    if lines and what in ("attribute", "property"):
        lines[:0] = ["..", ""]  # Napoleon takes all before a colon in the first line for a type.


def hide_constructors(app: Sphinx, what: str, name: str, *rest: object) -> tuple[str, None] | None:
    """Users get these from functions, and never build them."""
    return ("", None) if name in ("qnoise.Program", "qnoise.Result", "qnoise.Sweep") else None


class SettingsTable(SphinxDirective):
    """The settings of a run, from the rules that also make the command's flags."""

    def run(self) -> list[nodes.Node]:
        rows = ["| setting | meaning | only for |", "|---|---|---|"]
        for name, rule in RULES.items():
            words = [rule.help]
            if rule.choices:
                words.append("One of " + ", ".join(f"`{choice}`" for choice in rule.choices) + ".")
            if DEFAULTS[name] and "default" not in rule.help:
                words.append(f"The default is `{DEFAULTS[name]}`.")
            groups = {CIRCUITS | SOLVERS: "", CIRCUITS: "circuits", SOLVERS: "solvers"}
            where = groups.get(rule.engines, ", ".join(sorted(rule.engines)))
            rows.append(f"| `{name}` | {' '.join(words)} | {where} |")
        return self.parse_text_to_nodes("\n".join(rows))


def write_mathml(translator, node: nodes.Element) -> None:
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    translator.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.add_directive("settings", SettingsTable)
    app.connect("autodoc-process-signature", hide_constructors)
    app.connect("autodoc-process-docstring", as_plain_text, priority=400)  # before Napoleon adds its markup
