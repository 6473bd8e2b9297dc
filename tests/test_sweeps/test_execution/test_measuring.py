"""What is measured of a problem reaches the analysis, from old folders too."""

import json

import adaq
import analysis
import sweeps
from sweeps.analyzing import with_zooming

SOURCE = """
import adaq

class Band(adaq.Problem):
    state_space = action_space = adaq.Box(0, 1)

    def reset(self, rng):
        return rng.random()

    def step(self, stage, state, action, rng):
        return 1 - abs(action - 0.2 - 0.57 * state), state

    def model(self, stage, state, action):
        return [(1.0, *self.step(stage, state, action, None))]
"""
SWEEP = """
episodes = 2000
seeds = 2
problem = {kind = "coarse_band:Band", model_grid = 5}
agent = {kind = "uniform"}
"""


def test_a_coarse_grid_is_reported_and_an_old_folder_catches_up(tmp_path, no_ray):
    (tmp_path / "coarse_band.py").write_text(SOURCE)
    (tmp_path / "sweep.toml").write_text(SWEEP)
    out = tmp_path / "out"
    (fit,) = sweeps.run(tmp_path / "sweep.toml", out, workers=1).fits
    assert fit.config.z_in_doubt
    assert "hides the scales" in " ".join(fit.notes)
    assert "With model_grid = 9, z is" in " ".join(fit.notes)
    assert "Set model_grid = 9 " in " ".join(fit.notes)

    ((key, facts),) = json.loads((out / "facts.json").read_text()).items()
    old = {"gap_error": 0.2, "measured_z": facts["measured_z"], "bounds": facts["bounds"]}
    (out / "facts.json").write_text(json.dumps({key: old}))
    assert "does not say if z is in doubt" in " ".join(sweeps.analyze(out).fits[0].notes)
    assert sweeps.run(tmp_path / "sweep.toml", out, workers=1).to_json() == [fit.to_json()]


def test_doubt_about_a_built_in_problem_reaches_its_configuration():
    problems = {s: adaq.Oil(survey="laplace", sharpness=s) for s in (1, 10)}
    configs = {
        str(s): analysis.Config(
            {"kind": "oil", **p.parameters()}, {}, 100, {"problem_version": p.fingerprint()}
        )
        for s, p in problems.items()
    }
    assert [config.z_in_doubt for config in with_zooming(configs).values()] == [False, True]
