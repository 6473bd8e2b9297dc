"""Self-contained HTML pages from Jinja templates. Every value is escaped."""

from collections.abc import Sequence
from pathlib import Path

from adaq.base.text import plain, plural
from analysis.config import describe, show_value
from analysis.report.text_tables import WORDS
from analysis.text import brief, budget, fixed, interval

TEMPLATES = Path(__file__).parent / "templates"


def render(template: str, folders: Sequence[Path] = (), **values: object) -> str:
    """Fill a template.

    Templates are looked for in `folders`, then among this package's. One that extends
    `base.html` needs `title` and `headline`, and fills the blocks `lead`, `nav` and `content`;
    `parts.html` has macros for figures and tables. Templates have the filters `brief`,
    `budget`, `fixed`, `interval`, `plain`, `counted`, `describe` and `value`.
    """
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    environment = Environment(
        loader=FileSystemLoader([*folders, TEMPLATES]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {f.__name__: f for f in (brief, budget, fixed, interval, plain)}
    environment.filters |= {"counted": plural, "describe": describe, "value": show_value}
    environment.globals["word_columns"] = WORDS
    return environment.get_template(template).render(values)
