"""The model-based agents and tree bandits, against traces of other code and literal versions."""

import numpy as np
import pytest

import adaq
import analysis
from tests.test_adaq.support import corners, read_data
from tests.test_adaq.test_algorithms import literal_rivals as literal


def near(value):
    return pytest.approx(value, rel=0, abs=1e-9)


def trace(name):
    return [{key: float(text or "nan") for key, text in row.items()} for row in read_data(name)]


@pytest.mark.parametrize("planning", ["one-step", "full"])
def test_ucbvi_replays_rlberrys_trace(planning):
    problem = adaq.RiverSwim(states=4, horizon=6)
    learner = adaq.Learner(problem, adaq.UCBVI(bonus=1, planning=planning), 300)
    steps = trace(f"ucbvi_{planning.replace('-', '_')}.csv")
    for first in range(0, len(steps), 6):
        for step in steps[first : first + 6]:
            h, s, a = (int(step[name]) for name in ("stage", "state", "action"))
            assert learner.act(h, s) == a
            assert planning == "full" or learner.value(h, s) == near(step["v"])
            learner.observe(h, s, a, step["reward"], int(step["next_state"]))
        for step in steps[first : first + 6] if planning == "full" else []:
            h, s = int(step["stage"]), int(step["state"])
            found = [learner.q(h, s, 0), learner.q(h, s, 1), learner.value(h, s)]
            assert found == near([step["q_0"], step["q_1"], step["v"]])
    assert len(steps) == 1800


@pytest.mark.parametrize(("planning", "children"), [("one-step", "copy"), ("full", "reset")])
def test_adamb_replays_its_authors_trace(planning, children):
    agent = adaq.AdaMB(bonus=0.5, planning=planning, children=children)
    learner = adaq.Learner(adaq.Ambulance(), agent, 300)
    steps = trace(f"adamb_{planning.replace('-', '_')}_{children}.csv")
    for step in steps:
        h, x, a = int(step["stage"]), step["state"], step["action"]
        assert np.ravel(learner.greedy(h, x)) == step["action_low"] + step["side"] / 2
        assert learner.q(h, x, a) == near(step["q_before"])
        learner.observe(h, x, a, step["reward"], step["next_state"])
        if planning == "full" and h == 4:
            continue  # The trace's row comes before the planning that has just followed it.
        cells, model = learner.cells(), learner._core.memory.model
        played = (corners(cells) == (step["state_low"], step["action_low"])).all(axis=1)
        played &= (cells["stage"] == h) & (cells["side"] == step["side"])
        assert (*cells["updates"][played], *cells["q"][played]) == near((step["n"], step["q"]))
        assert model.counts[h] == step["state_cells"]
        assert model.values[: model.counts[h], h].sum() == near(step["v_sum"])
    assert len(steps) == 1500


class Garland(adaq.Problem):
    """The traces' noisy rewards leave [0, 1], so they go straight to the rule."""

    action_space = adaq.Box(0, 1)

    def step(self, stage, state, action, rng):
        raise NotImplementedError


@pytest.mark.parametrize("agent", [adaq.HOO(), adaq.HCT()], ids=lambda agent: agent.kind)
def test_a_tree_bandit_replays_pyxabs_trace(agent):
    learner, steps = adaq.Learner(Garland(), agent, 1000), trace(f"{agent.kind}.csv")
    for step in steps:
        assert learner.act(0) == step["action"]
        learner._bind().buffers.io["reward"] = step["reward"]
        learner._call(adaq.runs.learner.OBSERVE)
        learner._prepare(new_episode=True)
        cells = learner.cells()
        (node,) = np.flatnonzero(cells["action_0"] == step["action"])
        found = [cells[name][node] for name in ("depth", "updates", "q", "b")]
        assert found == near([step[name] for name in ("depth", "n", "u", "b")])
    assert len(steps) == 1000


def follow(problem, agent, slow, episodes):
    learner, rng = adaq.Learner(problem, agent, episodes), np.random.default_rng(0)
    for _ in range(episodes):
        x = tuple(rng.random(problem.state_dim))
        for h in range(problem.horizon):
            chosen, a = slow.choose(h, x), tuple(learner.act(h, x))
            assert slow.in_domain(h, chosen, x, a)
            assert learner.value(h, x) == near(slow.value(h, x))
            reward = rng.random() * (1 - abs(np.mean(x + a) - 0.3))
            x_next = tuple(rng.random(problem.state_dim) ** (1 + 3 * a[0]))
            for each in (learner, slow):
                each.observe(h, x, a, reward, x_next)
            x = x_next
    return learner.cells()


@pytest.mark.parametrize("planning", ["one-step", "full"])
def test_ucbvi_on_a_net_matches_its_rule(planning):
    problem = adaq.Ridge(state_dim=2, action_dim=2, horizon=3)
    slow = literal.UCBVI((2, 2), (2, 2), 3, 0.1, planning == "full")
    cells = follow(problem, adaq.UCBVI(bonus=0.1, planning=planning, epsilon=0.5), slow, 400)
    assert cells["updates"].tolist() == [
        slow.samples.get((h, s, a), [0])[0]
        for h in range(3)
        for s in slow.states
        for a in slow.actions
    ]


@pytest.mark.parametrize("children", ["copy", "reset"])
@pytest.mark.parametrize(("planning", "state_dim"), [("one-step", 2), ("full", 2), ("one-step", 0)])
def test_adamb_matches_its_rule_in_more_dimensions(planning, state_dim, children):
    problem = adaq.Ridge(state_dim=state_dim, action_dim=2, horizon=2)
    slow = literal.AdaMB(state_dim, 2, 2, 0.3, planning == "full", children == "reset")
    agent = adaq.AdaMB(bonus=0.3, planning=planning, children=children)
    cells = follow(problem, agent, slow, 500 if planning == "one-step" else 200)
    columns = [cells[name].tolist() for name in ("stage", "side", "updates", "q", "status")]
    rows = sorted(zip(map(tuple, corners(cells).tolist()), *columns, strict=True))
    ours = [row for row in rows if row[-1] == "active"]
    theirs = sorted((b.low, h, b.side, b.n, b.q) for h in range(2) for b in slow.roots[h].leaves())
    assert [row[:4] for row in ours] == [row[:4] for row in theirs]
    assert [row[4] for row in ours] == near([row[4] for row in theirs])
    assert cells["side"].min() <= 1 / 4


@pytest.mark.parametrize(("cls", "rule"), [(adaq.HOO, literal.HOO), (adaq.HCT, literal.HCT)])
def test_a_tree_bandit_matches_its_rule_in_three_dimensions(cls, rule):
    slow = rule(3, 400, 0.2)
    cells = follow(adaq.Ridge(state_dim=0, action_dim=3), cls(bonus=0.2), slow, 400)
    ours = sorted(zip(map(tuple, corners(cells).tolist()), cells["q"].tolist(), strict=True))
    theirs = sorted((node.centre, node.u) for node in slow.root.nodes())
    assert [centre for centre, _ in ours] == [centre for centre, _ in theirs]
    assert [u for _, u in ours] == near([u for _, u in theirs])
    assert cells["depth"].max() > 6


@pytest.mark.parametrize(
    ("problem", "agent", "cause"),
    [
        (adaq.Ridge(state_dim=3, horizon=2), adaq.UCBVI(epsilon=0.01), "1e.06 states.*epsilon"),
        (adaq.Ridge(state_dim=20, horizon=2), adaq.UCBVI(epsilon=1e-6), "GiB of memory"),
        (adaq.Ridge(state_dim=3, horizon=2), adaq.AdaMB(), "model would grow to about"),
        (adaq.Ridge(state_dim=0, action_dim=8), adaq.HOO(), "tree would grow to about"),
        (adaq.Ridge(), adaq.HOO(), "no state"),
        (adaq.Ridge(state_dim=0, horizon=2), adaq.HCT(), "horizon = 1"),
    ],
)
def test_what_cannot_run_is_refused_with_the_cause(problem, agent, cause):
    with pytest.raises(adaq.InputError, match=cause):
        agent.check(problem, 10**10)


@pytest.mark.parametrize(
    ("kind", "state_dim", "z", "d", "formula", "exponent"),
    [
        ("adamb", 1, 1, 2, "(z+2)/(z+3)", 3 / 4),
        ("adamb", 4, 4, 5, "(z+3)/(z+4)", 7 / 8),
        ("ucbvi", 1, 0, 0, "(d+1)/(d+2)", 1 / 2),
        ("ucbvi", 1, 1, 2, "(z+1)/(z+2)", 2 / 3),
        ("hct", 0, 0.5, 1, "(z+1)/(z+2)", 3 / 5),
    ],
)
def test_each_is_set_beside_its_own_rate(kind, state_dim, z, d, formula, exponent):
    facts = {"state_dim": state_dim, "zooming_dim": z, "covering_dim": d}
    config = analysis.Config({"kind": "p"}, {"kind": kind}, 9, facts)
    rate = analysis.fitting.rates.rate_of(config, z)
    assert (rate.formula, rate.exponent) == (formula, pytest.approx(exponent))
    assert rate.own == (kind != "ucbvi" or d == 0)


def test_ucbvi_depends_on_the_budget_only_through_a_net():
    assert not adaq.UCBVI()._needs_budget(adaq.RandomMDP())
    assert adaq.UCBVI()._needs_budget(adaq.Ridge())
