import math

import numpy as np
import pytest

import adaq
from tests.test_adaq.support import EXAMPLES, assert_same_curves, corners, read_data, replay
from tests.test_adaq.test_algorithms import literal

Ring = adaq.problem_class("ring:Ring", EXAMPLES)


def rows(cells, *names, where=slice(None)):
    columns = [cells[name][where].tolist() for name in ("stage", *names, "q", "updates")]
    return sorted(zip(map(tuple, corners(cells)[where].tolist()), *columns, strict=True))


def follow(problem, agent, slow, episodes):
    learner, rng = adaq.Learner(problem, agent, episodes), np.random.default_rng(0)
    steps = replay(learner, slow, episodes, lambda: tuple(rng.random(problem.state_dim)), rng)
    assert sum(1 for _ in steps) == episodes * problem.horizon
    return learner.cells()


@pytest.mark.parametrize("parts", [None, 4])
@pytest.mark.parametrize(("state_dim", "action_dim", "horizon"), [(1, 1, 3), (2, 2, 1)])
def test_inheriting_and_net_match_their_rules(state_dim, action_dim, horizon, parts):
    problem = adaq.Ridge(state_dim=state_dim, action_dim=action_dim, horizon=horizon)
    agent = adaq.Net(bonus=0.5, epsilon=1 / parts) if parts else adaq.Inheriting(bonus=0.5)
    slow = literal.Leaves(state_dim, action_dim, horizon, 0.5, parts)
    cells = follow(problem, agent, slow, 400)
    expected = sorted((b.low, h, b.side, b.q, b.n) for h, P in enumerate(slow.P) for b in P)
    assert rows(cells, "side", where=cells["status"] == "active") == expected


def test_tabular_matches_q_learning_on_a_table():
    problem, rng = adaq.RandomMDP(states=5, actions=3, horizon=3), np.random.default_rng(0)
    learner = adaq.Learner(problem, adaq.Tabular(bonus=0.5), 1)
    q, n = np.full((4, 5, 3), 3.0), np.zeros((3, 5, 3))
    q[3] = 0
    for step in range(900):
        h, (x, x_next), reward = step % 3, rng.integers(5, size=2), rng.random()
        a = learner.act(h, x)
        assert a == q[h, x].argmax()
        learner.observe(h, x, a, reward, x_next)
        t = n[h, x, a] = n[h, x, a] + 1
        q[h, x, a] += (
            4 / (3 + t) * (reward + 0.5 / t**0.5 + min(3, q[h + 1, x_next].max()) - q[h, x, a])
        )
    np.testing.assert_allclose(learner.cells()["q"], q[:3].ravel(), rtol=1e-12)


@pytest.mark.parametrize(
    ("contextual", "state_dim", "action_dim", "horizon", "episodes"),
    [(False, 1, 1, 2, 250), (False, 1, 2, 1, 70), (True, 1, 1, 1, 500)],
)
def test_the_ball_agents_match_their_rules(contextual, state_dim, action_dim, horizon, episodes):
    problem = adaq.Ridge(state_dim=state_dim, action_dim=action_dim, horizon=horizon)
    if contextual:
        agent, conf = (
            adaq.ContextualZooming(bonus=0.3, lipschitz=1),
            0.3 * math.log(episodes) ** 0.5,
        )
        slow = literal.ContextualZooming(state_dim, action_dim, 1, conf, 1.0)
    else:
        agent = adaq.ZoomRL(bonus=0.2, lipschitz=0.75)
        slow = literal.ZoomRL(state_dim, action_dim, horizon, 0.2, 0.75)
    cells = follow(problem, agent, slow, episodes)
    expected = sorted((b.centre, h, b.r, b.q, b.n) for h, P in enumerate(slow.P) for b in P)
    assert rows(cells, "radius") == expected
    assert cells["radius"].min() <= 1 / 4
    for h, balls in enumerate(slow.P if state_dim + action_dim == 2 else []):
        alive = {b for point in literal.probes(balls, 0) for b in slow.owners(balls, point)}
        assert np.sum((cells["status"] == "active") & (cells["stage"] == h)) == len(alive)


@pytest.mark.parametrize(("action_dim", "bonus"), [(1, 0.05), (2, 0.3)])
def test_zooming_plays_the_best_arm_and_adds_arms_only_to_cover_the_cube(action_dim, bonus):
    agent, rng = adaq.ZoomingBandit(bonus=bonus, lipschitz=1), np.random.default_rng(0)
    learner = adaq.Learner(adaq.Ridge(state_dim=0, action_dim=action_dim), agent, 300)
    conf, arms = bonus * math.sqrt(math.log(300)), []

    def covered(point):
        return any(literal.norm(point, arm.centre) <= arm.r for arm in arms)

    for _ in range(300):
        action = learner.act(0)
        for point in corners(learner.cells())[len(arms) :]:
            assert not covered(point)
            arms.append(literal.Ball(tuple(point), conf, 2 * conf))
        assert all(map(covered, literal.probes(arms, 0)))
        arm = max(arms, key=lambda arm: arm.q)
        assert tuple(action) == arm.centre
        reward = rng.random() * action[0]
        learner.observe(0, None, action, reward)
        arm.n, arm.total = arm.n + 1, arm.total + reward
        arm.r = conf / math.sqrt(1 + arm.n)
        arm.q = arm.total / arm.n + 2 * arm.r
    assert len(arms) > 4


@pytest.mark.parametrize("horizon", [1, 2])
def test_metric_matches_algorithm_1_with_greedy_nets(horizon):
    problem, rng = Ring(size=10, horizon=horizon), np.random.default_rng(0)
    points = [(x, a) for x in range(10) for a in range(10)]
    slow = literal.MetricAlgorithm1(points, problem.distance, horizon, 0.1)
    learner = adaq.Learner(problem, adaq.Metric(bonus=0.1), 1)
    list(replay(learner, slow, 500, lambda: int(rng.integers(4)), rng, plain=int))
    expected = sorted(
        (tuple((c + 0.5) / 10 for c in b.centre), h, b.r, b.plays, b.q, b.n)
        for h, made in enumerate(slow.made)
        for b in made
    )
    assert rows(learner.cells(), "radius", "plays") == expected
    assert min(b.r for b in slow.P[0]) <= 1 / 4
    for made in slow.made:
        pairs = [(b, c) for b in made for c in made if b is not c and b.r == c.r]
        assert all(problem.distance(b.centre, c.centre) >= b.r for b, c in pairs)


@pytest.mark.parametrize("problem", [adaq.RandomMDP(horizon=1), adaq.RiverSwim()], ids=str)
def test_metric_is_tabular_under_the_discrete_metric(problem):
    curves = [adaq.simulate(problem, agent, 5000) for agent in (adaq.Metric(), adaq.Tabular())]
    assert_same_curves(*curves)


def test_a_distance_may_be_a_method_a_matrix_or_a_name():
    points = [(x, a) for x in range(8) for a in range(8)]

    class ByMatrix(Ring):
        distance = np.array([[Ring(size=8).distance(p, q) for q in points] for p in points])

    class Lopsided(Ring):
        distance = np.triu(ByMatrix.distance)

    expected = adaq.simulate(Ring(size=8), adaq.Metric(), 3000)
    assert_same_curves(adaq.simulate(ByMatrix(size=8), adaq.Metric(), 3000), expected)
    assert_same_curves(adaq.simulate(Ring(size=8), adaq.Metric(distance="circle"), 3000), expected)
    with pytest.raises(adaq.InputError, match="must be symmetric"):
        adaq.simulate(Lopsided(size=8), adaq.Metric(), 10)


def test_hamming_counts_the_coordinates_that_differ():
    class Bits(adaq.Problem):
        action_space = adaq.Discrete(2, 2, 2)

    from adaq.mdps.distances import distance_matrix

    assert (3 * distance_matrix(Bits(), "hamming")[0]).tolist() == [0, 1, 1, 2, 1, 2, 2, 3]


def test_inheriting_replays_its_authors_trace():
    learner = adaq.Learner(adaq.Ambulance(), adaq.Inheriting(bonus=0.5), 300)
    for row in read_data("inheriting_trace.csv"):
        step = {name: float(value) for name, value in row.items()}
        h, x, a = int(step["stage"]), step["state"], step["action"]
        # The middle of a dyadic interval names it.
        assert learner.greedy(h, x)[0] == (step["action_low"] + step["action_high"]) / 2
        learner.observe(h, x, a, step["reward"], step["next_state"])
        assert learner.q(h, x, a) == pytest.approx(step["q_after"], abs=1e-12, rel=0)


@pytest.mark.parametrize("row", read_data("inheriting_rewards.csv"))
def test_inheriting_earns_what_its_authors_code_earns(row):
    if row["problem"] == "oil":
        problem = adaq.Oil(survey=row["kind"], sharpness=row["parameter"], start=0.3)
    else:
        problem = adaq.Ambulance(arrivals=row["kind"], alpha=row["parameter"], start=0.3)
    agent, episodes = adaq.Inheriting(bonus=row["bonus"]), int(row["episodes"])
    curves = [adaq.simulate(problem, agent, episodes, seed) for seed in range(100)]
    for name, per in (("reward", episodes), ("cells", 1)):
        finals = [curve[name][-1] / per for curve in curves]
        error = math.hypot(np.std(finals, ddof=1) / 10, float(row[f"{name}_se"]))
        assert abs(np.mean(finals) - float(row[f"{name}_mean"])) <= 4 * error, name


@pytest.mark.parametrize(
    ("epsilon", "episodes", "parts"), [(None, 10**4, 10), (1 / 49, 1, 49), (0.3, 1, 4)]
)
def test_the_nets_size(epsilon, episodes, parts):
    learner = adaq.Learner(adaq.Ridge(), adaq.Net(epsilon=epsilon), episodes)
    assert len(learner.cells()["q"]) == parts**2


@pytest.mark.parametrize(
    ("agent", "problem", "cause"),
    [
        (adaq.ZoomingBandit(), adaq.Ridge(state_dim=0, horizon=3), "needs horizon = 1, got 3"),
        (adaq.ZoomingBandit(), adaq.Ridge(), "no state"),
        (adaq.ContextualZooming(), adaq.Oil(), "needs horizon = 1, got 5"),
        (adaq.Tabular(), adaq.Ridge(), "finite states and actions"),
        (adaq.Metric(), adaq.Ridge(), "finite states and actions"),
        (adaq.Metric(), adaq.RandomMDP(states=100, actions=100), "at most 4096"),
        (adaq.Metric(bonus="paper"), adaq.RiverSwim(), "set lipschitz"),
        (adaq.Net(epsilon=1e-5), adaq.Ridge(), "raise epsilon"),
        (adaq.Inheriting(), adaq.Ridge(state_dim=30), "one split in 31 dimensions"),
    ],
)
def test_a_pair_that_makes_no_sense_is_refused(agent, problem, cause):
    with pytest.raises(adaq.InputError, match=cause):
        agent.check(problem, 1000)
