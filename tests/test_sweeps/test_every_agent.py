"""Every registered agent gets through the analysis, on every problem that it accepts."""

import io

import pytest

import adaq
import analysis
import sweeps
from adaq.base.instance import CompiledInstance, Instance
from analysis.figures import gallery
from analysis.partitions import MOST_PARTITIONS
from sweeps import analyzing
from sweeps.plan import Group
from tests.test_sweeps.store_support import fill

EPISODES = 200


def variants(cls):
    """The problem as it comes, and with and without state and with two actions, where it can be."""
    given = {name: f.examples[0] for name, f in cls.model_fields.items() if f.is_required()}
    changes = [{}, {"horizon": 1}]
    if {"state_dim", "action_dim"} <= cls.model_fields.keys():
        changes += [{"state_dim": x, "action_dim": a} for x in (0, 1) for a in (1, 2)]
    for change in changes:
        try:
            yield cls(**given | change)
        except ValueError:
            continue


def accepts(agent, problem):
    try:
        agent.check(problem, EPISODES)
    except adaq.InputError:
        return False
    return True


def small_png(figure, kind):
    """Draw each figure once, and coarsely. Other tests look at the real files."""
    file = io.BytesIO()
    if kind == "png":
        figure.savefig(file, format="png", dpi=40)
    return file.getvalue()


PROBLEMS = list(dict.fromkeys(p for cls in adaq.problems().values() for p in variants(cls)))


def cases():
    """Each shape of problem is compiled anew. Only the slow tests try all with every agent."""
    for kind in adaq.agents():
        if kind in ("adaptive", "zoomrl"):  # One has boxes and one has balls.
            yield pytest.param(kind, PROBLEMS, id=kind)
        else:
            yield pytest.param(kind, [p for p in PROBLEMS if p.action_dim == 1], id=kind)
            yield pytest.param(kind, PROBLEMS, id=f"{kind}-all", marks=pytest.mark.slow)


@pytest.mark.parametrize(("kind", "offered"), list(cases()))
def test_an_agent_gets_its_fits_figures_and_report(kind, offered, tmp_path, monkeypatch, capsys):
    # Problems are called through a pointer, as users' are, so that they share one compiled loop.
    monkeypatch.setattr(CompiledInstance, "dynamics", Instance.dynamics)
    monkeypatch.setattr(analyzing, "with_zooming", dict)  # It is slow, and no agent bears on it.
    monkeypatch.setattr(analyzing, "PARTITION_PICTURES", len(PROBLEMS))
    monkeypatch.setattr(gallery, "render", small_png)
    partitions, write_report = [], analysis.write_report

    def keeping_partitions(*arguments, **extras):
        partitions.extend(extras["partitions"])
        return write_report(*arguments, **extras)

    monkeypatch.setattr(analysis, "write_report", keeping_partitions)
    agent = adaq.agents()[kind]()
    problems = [problem for problem in offered if accepts(agent, problem)]
    assert problems
    out = fill(tmp_path / "out", *(Group(problem, agent, EPISODES, [0, 1]) for problem in problems))

    results = sweeps.analyze(out)
    # On a deterministic problem, a deterministic agent's second seed is a copy of its first.
    assert [fit.seeds + fit.copies for fit in results.fits] == [2] * len(problems)
    assert kind in repr(results)
    assert kind in results.report.read_text()
    assert {"regret.png", "slopes.png"} <= {file.name for file in results.figures}
    # One figure holds only a few partitions, so the others get reports of their own.
    for first in range(MOST_PARTITIONS, len(partitions), MOST_PARTITIONS):
        assert write_report(tmp_path / "more", kind, [], partitions=partitions[first:]).figures
    assert "Could not draw" not in capsys.readouterr().err
    planes = sum(p.has_gap and p.state_dim + p.action_dim > 1 for p in problems)
    drawn = sum(p.gap is not None and len(p.squares) > 0 for p in partitions)
    assert drawn == (planes if any(fit.cells for fit in results.fits) else 0)
