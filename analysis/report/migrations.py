"""Recognising the reports that earlier releases wrote."""

import base64
from pathlib import Path

from adaq.files.ownership import OwnFiles

_TABLES = [
    f"tables/{name}"
    for name in ("exponents.csv", "exponents.tex", "comparisons.csv", "recorded.csv")
]


def unlisted_files(own: OwnFiles, page: str) -> dict[str, bytes]:
    """Recognise the files of a page from adaq 0.3 or earlier, which kept no list of them."""
    html = own.read(page) or b""
    if " · adaq</title>".encode() not in html:
        return {}
    found = {page: html}
    for path in (*own.folder.glob("figures/*"), *own.folder.glob("tables/*")):
        content = own.read(name := f"{path.parent.name}/{path.name}")
        if content and _belongs_to(html, name, content):
            found[name] = content
    return found


def _belongs_to(html: bytes, name: str, content: bytes) -> bool:
    """A page embeds its PNG files, names its PDF files, and has a section for each table."""
    path = Path(name)
    if path.suffix == ".png":
        return base64.b64encode(content) in html
    if path.suffix == ".pdf":  # Matplotlib writes a date, unless it is told not to.
        undated = b"(Matplotlib" in content and b"/CreationDate" not in content
        return undated and f"<code>{name}<".encode(errors="replace") in html
    if name == "tables/claims.csv":
        return content.startswith(b"claim,") and b"paper&#39;s" in html
    has_section = name in _TABLES and f'"#{path.stem}"'.encode() in html
    return has_section and content.startswith((b"sweep,", b"% Needs"))
