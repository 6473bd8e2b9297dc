"""A larger budget goes on from the final state of a shorter run, and ends as a fresh one does."""

from pathlib import Path

import numpy as np
import pytest

import adaq
import sweeps
from sweeps.store import final_states
from tests.test_sweeps.store_support import assert_same_rows


@pytest.fixture
def played(monkeypatch):
    """Keep every state, and note the episode from which each run's rows were played."""
    monkeypatch.setattr(final_states, "LEAST_SECONDS", 0.0)
    monkeypatch.setattr(final_states, "MOST_BYTES_PER_SECOND", np.inf)
    starts, extend = [], adaq.Run._extend

    def noted(run, data):
        extend(run, data)
        starts.append(run.episode)

    monkeypatch.setattr(adaq.Run, "_extend", noted)
    return starts


COUNTING = """
class Mine(Random):
    def setup(self, task): self.steps = {first}
    def act(self, stage, state, rng):
        self.steps += 1
        return rng.random() * (self.steps % 7) / 7
"""
MINE = {"seeds": 2, "problem": "ridge", "agents": '"mine:Mine"'}


def test_only_the_new_episodes_are_played_and_only_the_longest_state_is_kept(run, played):
    code = COUNTING.format(first=0)
    run(code, episodes=200, **MINE)
    Path("s.toml").write_text(Path("s.toml").read_text().replace("200", "256"))
    assert sweeps.dry_run("s.toml", "out").steps == 2 * 56
    for episodes in (256, 100, 300):
        results = run(code, episodes=episodes, **MINE)
    assert played == [200, 200, 256, 256]
    assert len(list(Path("out/states").iterdir())) == 2
    assert len(results.to_json()) == 4
    assert "(agent: mine:Mine; episodes: 300" in repr(results)
    run(code, episodes=[100, 200, 256, 300], out="clean", **MINE)
    assert_same_rows(Path("out"), Path("clean"))


def test_a_damaged_state_or_an_agent_told_k_starts_afresh(run, played):
    for first in (0, "task.episodes"):
        code, out = COUNTING.format(first=first), Path(str(first))
        run(code, episodes=200, out=out, **MINE)
        states = list(out.glob("states/*"))
        assert len(states) == (0 if first else 2)
        for path in states:
            path.write_bytes(path.read_bytes()[:-1])
        run(code, episodes=300, out=out, **MINE)
        run(code, episodes=[200, 300], out=f"{out}-clean", **MINE)
        assert_same_rows(out, Path(f"{out}-clean"))
    assert not played


def test_a_short_run_or_a_large_state_is_not_kept(run):
    run(COUNTING.format(first=0), **MINE)
    assert not Path("out/states").exists()
    assert final_states.worth_keeping(60, 10**7)
    assert not final_states.worth_keeping(2, 10**8)
