"""The example notebook runs in a real kernel, on loopback."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[1] / "examples/own_agent.ipynb"


def test_the_notebook_shows_one_bar_the_results_and_a_figure(tmp_path, ray_home):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    _, run, plot = (cell.outputs for cell in notebook.cells if cell.cell_type == "code")

    assert [output.output_type for output in run].count("display_data") == 1
    printed = "".join(output.text for output in run if output.output_type == "stream")
    not_kept, runs = printed.splitlines()
    assert not_kept.startswith("The folder cannot keep __main__:SpacedUCB")
    assert runs == "Runs: 12 done now, 0 already stored."
    page = run[-1].data["text/html"]
    assert all(text in page for text in ("Algorithm 1", "UCB arms=64", "<img"))
    assert ["image/png" in output.data for output in plot] == [True]
    assert (tmp_path / "regret.pdf").stat().st_size > 0
