"""Whatever has happened to a folder, a sweep is refused or gives a clean folder's rows."""

import contextlib
import itertools
import random
from pathlib import Path

import pandas as pd
import pytest

import adaq
import cluster
import sweeps
from adaq.files import ownership
from sweeps.store import Writer, final_states
from sweeps.store.layout import FolderPaths
from tests.test_sweeps.test_execution.test_inputs import write

CODE = """
import importlib
from pathlib import Path
import adaq

def number(name): return float(Path(__file__).with_name(name).read_text())

class Patients(adaq.Problem):
    action_space = adaq.Box(0, 1)
    compiled = False
    def setup(self, rng):
        self.steps, self.best = 0, rng.random()
        self.late = number("rare.txt") if self.best > 0.5 else 1.0  # Only some seeds read it.
    def step(self, stage, state, action, rng):
        self.steps += 1
        return (self.late if self.steps > 20 else 1.0) * (1 - abs(action - self.best)), None

class Mine(adaq.Agent):
    compiled = False
    def setup(self, task): self.lean = importlib.import_module("plugin").LEAN
    def act(self, stage, state, rng): return {} * self.lean * rng.random()
    def observe(self, *step): pass
"""
TEXTS = {
    "mine.py": CODE,
    "plugin.py": "LEAN = {}",
    "rare.txt": "{}",
    "watch.py": "from mine import number\ndef scaled(run): return number('scale.txt') * {}",
    "scale.txt": "{}",
}
SWEEP = """
episodes = 32
record = ["watch:scaled"]
[[problem]]
kind = "mine:Patients"
[[agent]]
kind = ["mine:Mine", "uniform"]
"""


class KilledError(BaseException):
    pass


@contextlib.contextmanager
def killed_after(writes):
    """Let this many writes through, and then none, as after a SIGKILL."""
    fuse = itertools.count(writes, -1)

    def dying(write):
        def call(*arguments, **options):
            if next(fuse) <= 0:
                raise KilledError
            return write(*arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(KilledError):
        for owner, name in [(FolderPaths, "write"), (FolderPaths, "write_table")]:
            patch.setattr(owner, name, dying(getattr(owner, name)))
        patch.setattr(ownership, "write_atomically", dying(ownership.write_atomically))
        # Each run is saved after every chunk and stored at once, so a kill can fall anywhere.
        poll = cluster.InlinePool.poll
        patch.setattr(cluster.InlinePool, "poll", lambda pool, _: [*poll(pool, 0), *pool.drain(0)])
        patch.setattr(Writer, "flush_if_due", lambda writer: writer.flush())
        yield


def rows(folder, seeds, episodes):
    found = sweeps.load(folder)
    found = found[(found["seed"] < seeds) & (found["episodes"] == episodes)]
    return found.reset_index(drop=True)


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(n, marks=pytest.mark.slow) for n in range(8, 200))]
)
def test_a_random_history_ends_in_a_refusal_or_with_clean_rows(run, monkeypatch, seed):
    monkeypatch.setattr(final_states, "LEAST_SECONDS", 0.0)
    monkeypatch.setattr(final_states, "MOST_BYTES_PER_SECOND", float("inf"))
    monkeypatch.setattr("sweeps.driver.class_checks._CHECK_SECONDS", 0.0)
    monkeypatch.setattr("sweeps.driver.class_checks._LEAST_CHECK", 0.0)
    monkeypatch.setattr("sweeps.driver.recording._TRIAL_SECONDS", 0.0)
    rng, values = random.Random(seed), dict.fromkeys(TEXTS, 1.0)
    size, clean, untouched = {"seeds": 1, "episodes": 32}, {}, values.copy()
    for step in range(10):
        write({"s.toml": SWEEP} | {name: TEXTS[name].format(values[name]) for name in TEXTS})
        redo = step == 9 or rng.random() < 0.4
        try:
            if step < 9 and rng.random() < 0.35:
                with killed_after(rng.randrange(1, 40)):
                    sweeps.run("s.toml", "out", redo=redo, **size)
                untouched = None
            else:
                assert not sweeps.run("s.toml", "out", redo=redo, **size).failed
                if (key := (*values.values(), *size.values())) not in clean:
                    sweeps.run("s.toml", f"clean{step}", **size)
                    clean[key] = rows(f"clean{step}", **size)
                pd.testing.assert_frame_equal(rows("out", **size), clean[key], check_exact=True)
                assert Path("out/code/mine.py").read_text() == Path("mine.py").read_text()
                untouched = values.copy()
        except adaq.InputError as error:
            assert "must not be mixed" in str(error)  # noqa: PT017
            assert not redo, "--redo always goes on"
            assert values != untouched, "nothing has changed"
        for change in rng.sample([*TEXTS, "seeds", "seeds", "episodes"], rng.randrange(3)):
            if change in size:
                size[change] += 1 if change == "seeds" else 32
            else:
                values[change] = 1.5 - values[change]
