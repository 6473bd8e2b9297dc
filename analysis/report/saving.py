"""Saves a page with its figures and tables, in the place of the one that adaq saved before."""

from collections.abc import Mapping
from pathlib import Path

from adaq.files.ownership import OwnFiles
from analysis.report.migrations import unlisted_files


def save_page(folder: Path, page: str, files: Mapping[str, str | bytes]) -> None:
    """Write `files`, of which `page` is one, and delete those that only an earlier page had.

    Raises InputError, and changes nothing, if a file of the user's is in the way.
    """
    own = OwnFiles(folder, page)
    if page not in own.hashes:
        own.claim(unlisted_files(own, page))
    own.write(
        {
            name: content.encode(errors="backslashreplace") if isinstance(content, str) else content
            for name, content in files.items()
        }
    )
    own.delete_all_but(files)
