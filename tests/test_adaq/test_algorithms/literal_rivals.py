"""UCBVI, AdaMB, HOO and HCT in plain Python, straight from their rules. Nothing is quick."""

import itertools
import math
from dataclasses import dataclass, field, replace


class UCBVI:
    def __init__(self, state_bins, action_bins, horizon, bonus, full):
        self.state_bins, self.action_bins = state_bins, action_bins
        self.H, self.c, self.full = horizon, bonus, full
        self.states = list(itertools.product(*map(range, state_bins)))
        self.actions = list(itertools.product(*map(range, action_bins)))
        self.samples, self.q = {}, {}  # By (h, s, a). Samples are n, the total reward and counts.
        self.v = {
            (h, s): horizon if full and h < horizon else horizon - h
            for h in range(horizon + 1)
            for s in self.states
        }

    @staticmethod
    def box(point, bins):
        return tuple(min(int(x * n), n - 1) for x, n in zip(point, bins, strict=True))

    def back_up(self, h, s):
        u = self.H - h
        for a in self.actions:
            n, total, counts = self.samples.get((h, s, a), (0, 0.0, {}))
            bonus = min(self.c / math.sqrt(n) + u / n, u) if n else u
            future = 0.0
            for t in self.states:
                future += (counts.get(t, 0) if n else 1) * self.v[h + 1, t]
            self.q[h, s, a] = total / (n or 1) + bonus + future / (n or len(self.states))
        return max(self.q[h, s, a] for a in self.actions)

    def choose(self, h, x):
        s = self.box(x, self.state_bins)
        if not self.full:
            self.v[h, s] = min(self.v[h, s], self.back_up(h, s))
        return max(self.actions, key=lambda a: self.q.get((h, s, a), 0.0))

    def value(self, h, x):
        return self.v[h, self.box(x, self.state_bins)]

    def in_domain(self, h, chosen, x, a):
        return self.box(a, self.action_bins) == chosen

    def observe(self, h, x, a, reward, x_next):
        key = h, self.box(x, self.state_bins), self.box(a, self.action_bins)
        n, total, counts = self.samples.get(key, (0, 0.0, {}))
        t = self.box(x_next, self.state_bins)
        self.samples[key] = n + 1, total + reward, counts | {t: counts.get(t, 0) + 1}
        if self.full and h == self.H - 1:
            for stage in reversed(range(self.H)):
                for s in self.states:
                    self.v[stage, s] = min(self.back_up(stage, s), self.H)


@dataclass(eq=False)
class Box:
    low: tuple
    side: float
    q: float  # V, in a state cell.
    mean: float = 0.0
    n: int = 0
    m: int = 0
    weights: dict = field(default_factory=dict)
    halves: list = field(default_factory=list)

    def holds(self, point):
        return all(low <= x < low + self.side for low, x in zip(self.low, point, strict=False))

    @property
    def centre(self):
        return tuple(low + self.side / 2 for low in self.low)

    def corners(self):
        return itertools.product(*((low, low + self.side / 2) for low in self.low))

    def leaves(self):
        return [leaf for half in self.halves for leaf in half.leaves()] if self.halves else [self]

    def best(self, x):
        """The first of the leaves over x with the largest Q, level by level."""
        over = [half.best(x) for half in self.halves if half.holds(x)]
        return max(over, key=lambda leaf: leaf.q, default=self)


class AdaMB:
    def __init__(self, state_dim, action_dim, horizon, bonus, full, resets):
        self.ds, self.H, self.c, self.full, self.resets = state_dim, horizon, bonus, full, resets
        self.roots = [Box((0.0,) * (state_dim + action_dim), 1.0, horizon) for _ in range(horizon)]
        self.states = [[Box((0.0,) * state_dim, 1.0, horizon)] for _ in range(horizon)]

    def choose(self, h, x):
        return self.roots[h].best(x)

    def value(self, h, x):
        return next(s.q for s in self.states[h] if s.holds(x))

    def in_domain(self, h, cell, x, a):
        return cell.holds(x + a)

    def back_up(self, h, cell):
        ahead = self.states[h + 1] if h + 1 < self.H else []
        future = sum(cell.weights.get(s, 0) / cell.m * s.q for s in ahead)
        cell.q = min(cell.q, cell.mean + self.c / math.sqrt(cell.n) + future)

    def lower_values(self, h):
        for s in self.states[h]:
            s.q = min(s.q, self.choose(h, s.centre).q)

    def observe(self, h, x, a, reward, x_next):
        cell = self.choose(h, x)
        cell.n, cell.m = cell.n + 1, cell.m + 1
        cell.mean += (reward - cell.mean) / cell.m
        if h + 1 < self.H:

            def apart(s):
                return max((abs(u - v) for u, v in zip(s.centre, x_next, strict=True)), default=0)

            nearest = min(self.states[h + 1], key=apart)
            cell.weights[nearest] = cell.weights.get(nearest, 0) + 1
        if not self.full:
            self.back_up(h, cell)
            self.lower_values(h)
        if cell.m >= cell.side**-2:
            self.split(h, cell)
        for stage in reversed(range(self.H if self.full and h == self.H - 1 else 0)):
            for leaf in self.roots[stage].leaves():
                if leaf.m:
                    self.back_up(stage, leaf)
            self.lower_values(stage)

    def split(self, h, cell):
        like = Box((), 0, self.H, n=cell.n) if self.resets else cell
        cell.halves = [
            replace(like, low=low, side=cell.side / 2, weights=dict(like.weights), halves=[])
            for low in cell.corners()
        ]
        for place, s in enumerate(self.states[h]):
            if (s.low, s.side) == (cell.low[: self.ds], cell.side):
                parts = [Box(low, s.side / 2, s.q) for low in s.corners()]
                self.states[h][place] = parts[0]
                self.states[h] += parts[1:]
                for leaf in self.roots[h - 1].leaves() if h else []:
                    leaf.weights |= dict.fromkeys(parts, leaf.weights.pop(s, 0) / len(parts))
                return


@dataclass(eq=False)
class Node:
    low: tuple
    high: tuple
    depth: int
    rewards: list = field(default_factory=list)
    u: float = math.inf
    halves: list = field(default_factory=list)

    @property
    def b(self):
        return min(self.u, max(half.b for half in self.halves)) if self.halves else self.u

    @property
    def centre(self):
        return tuple((low + high) / 2 for low, high in zip(self.low, self.high, strict=True))

    def split(self):
        j = max(range(len(self.low)), key=lambda j: self.high[j] - self.low[j])
        low, high = ((*end[:j], self.centre[j], *end[j + 1 :]) for end in (self.low, self.high))
        self.halves = [Node(self.low, high, self.depth + 1), Node(low, self.high, self.depth + 1)]

    def nodes(self):
        return [node for half in self.halves for node in (half, *half.nodes())]


class HOO:
    def __init__(self, dims, episodes, bonus):
        self.K, self.c, self.rho = episodes, bonus, 0.5 ** (1 / dims)
        self.root = Node((0.0,) * dims, (1.0,) * dims, 0)
        self.root.split()

    def explored(self, node):
        return True

    def path(self):
        path = [self.root]
        while path[-1].halves and (len(path) == 1 or self.explored(path[-1])):
            path.append(max(reversed(path[-1].halves), key=lambda half: half.b))
        return path[1:]

    def choose(self, h, x):
        return self.path()[-1]

    def value(self, h, x):
        return min(self.root.b, 1.0)

    def in_domain(self, h, node, x, a):
        return a == node.centre

    def observe(self, h, x, a, reward, x_next):
        path = self.path()
        for node in path:
            node.rewards.append(reward)
            n = len(node.rewards)
            bonus = self.c * math.sqrt(2 * math.log(self.K) / n)
            node.u = sum(node.rewards) / n + bonus + self.rho**node.depth
        if path[-1].depth <= math.ceil(math.log(self.K) / 2 / math.log(1 / self.rho)):
            path[-1].split()


class HCT(HOO):
    t = 1

    def log(self):
        return math.log(2 ** math.ceil(math.log2(self.t)) / ((self.rho / 3) ** (1 / 8) * 0.01))

    def explored(self, node):
        return len(node.rewards) >= math.ceil(self.c**2 * self.log() / self.rho ** (2 * node.depth))

    def observe(self, h, x, a, reward, x_next):
        played = self.choose(h, x)
        played.rewards.append(reward)
        for node in self.root.nodes() if self.t.bit_count() == 1 else [played]:
            if n := len(node.rewards):
                bonus = self.c * math.sqrt(self.log() / n)
                node.u = sum(node.rewards) / n + self.rho**node.depth + bonus
        if not played.halves and self.explored(played):
            played.split()
        self.t += 1
