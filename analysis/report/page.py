"""Self-contained HTML pages from Jinja templates. Every value is escaped."""

from collections.abc import Sequence
from pathlib import Path

from adaq.files import write_atomically
from analysis import text
from analysis.config import describe, show_value

TEMPLATES = Path(__file__).parent / "templates"


def write_page(path: Path, template: str, folders: Sequence[Path] = (), **values: object) -> Path:
    """Fill a template and write it to `path`.

    Templates are looked for in `folders`, then among this package's. One that extends
    `base.html` needs `title` and `headline`, and fills the blocks `lead`, `nav` and `content`;
    `parts.html` has macros for figures and tables. The functions of `analysis.text` are filters.
    """
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    environment = Environment(
        loader=FileSystemLoader([*folders, TEMPLATES]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        function.__name__: function
        for function in (text.brief, text.budget, text.fixed, text.interval, text.plain)
    }
    environment.filters |= {"counted": text.count, "describe": describe, "value": show_value}
    return write_atomically(path, environment.get_template(template).render(values))
