"""Sphinx's settings. The pages are plain Markdown, so what only the site needs is added here."""

import inspect
import re
from importlib import import_module
from importlib.metadata import version as version_of
from typing import Any

from pydantic import BaseModel
from sphinx.application import Sphinx
from sphinx.ext.napoleon import Config, GoogleDocstring

import adaq

project = "adaq"
release = version_of("adaq")
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme = "furo"
html_title = f"adaq {release}"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["site.css"]
myst_heading_anchors = 3
smartquotes = False  # It would turn the two hyphens of an option into a dash.
highlight_language = "text"

default_role = "code"  # Docstrings have Markdown's backticks.
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False
GOOGLE_STYLE = Config(
    napoleon_use_ivar=True,
    napoleon_custom_sections=[
        (name, "params_style") for name in ("Facts of the problem", "Other facts")
    ],
)

# Classes that users get from the public functions, and never import.
RETURNED = {"sweeps": ["sweeps.results.Results"]}


def contents(index: str) -> str:
    """Make the sidebar from the index page: each heading, with the pages linked under it."""
    trees = []
    for section in index.split("\n## ")[1:]:
        pages = "\n".join(re.findall(r"\]\(([a-z][\w/-]*)\.md\)", section))
        trees.append(
            f"```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n\n{pages}\n```"
        )
    return "\n\n".join(trees)


def api(page: str) -> str:
    """Describe each public name of the modules in the page's table."""
    parts = []
    for module in re.findall(r"^\| `([\w.]+)` \|", page, re.M):
        names = [f"{module}.{name}" for name in import_module(module).__all__]
        directives = map(_directive, [*sorted(names), *RETURNED.get(module, ())])
        parts.append(f"## `{module}`\n\n```{{eval-rst}}\n{''.join(directives)}```")
    return "\n\n".join(parts)


def _directive(name: str) -> str:
    module, _, last = name.rpartition(".")
    value = getattr(import_module(module), last)
    if isinstance(value, dict):
        return (
            f".. py:data:: {name}\n\n" + "".join(f"   :{k}: {v}\n" for k, v in value.items()) + "\n"
        )
    if not inspect.isclass(value):
        return f".. autofunction:: {name}\n\n"
    # An agent's or a problem's parameters are listed below its text, and not in its signature.
    signature = "(**parameters)" if issubclass(value, BaseModel) else ""
    options = [":members:", ":exclude-members: model_config, model_post_init"]
    if issubclass(value, adaq.Adaptive | adaq.Inheriting | adaq.Net | adaq.Tabular):
        options.append(":inherited-members: Agent, Component, BaseModel")  # Their hooks.
    return "\n   ".join([f".. autoclass:: {name}{signature}", *options]) + "\n\n"


def _extend_page(_: Sphinx, name: str, source: list[str]) -> None:
    if extra := {"index": contents, "reference/api": api}.get(name):
        source[0] += f"\n{extra(source[0])}\n"


def _tidy(_: Sphinx, what: str, __: str, value: Any, ___: Any, lines: list[str]) -> None:
    """Make a docstring into reStructuredText, and add the parameters of an agent or a problem."""
    # Not an attribute's text, in which Napoleon would take the words before a colon for a type.
    has_sections = what in ("class", "function", "method")
    text = str(GoogleDocstring(lines, GOOGLE_STYLE)) if has_sections else "\n".join(lines)
    if inspect.isclass(value) and issubclass(value, BaseModel):
        if "\nSpaces: " in text:  # "Spaces: ...", "Reward: ..." and so on each get a paragraph.
            text = re.sub(r"\n(\S+): ", r"\n\n\1: ", re.sub(r"\n +", " ", text))
        for name, field in value.model_fields.items():
            default = "Required." if field.is_required() else f"Default: `{field.default!r}`."
            # The escaped space keeps "k. With more ..." from becoming a numbered list.
            text += f"\n\n:param {name}: \\ {field.description or ''} {default}"
    # The bars of an absolute value are no markup.
    lines[:] = [*re.sub(r"`[^`]*`|(\|)", lambda m: "\\|" if m[1] else m[0], text).splitlines(), ""]


def setup(app: Sphinx) -> None:
    app.connect("source-read", _extend_page)
    app.connect("autodoc-process-docstring", _tidy)
