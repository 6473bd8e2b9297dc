"""Slow transcriptions of each rule, on lists of balls. They import nothing from adaq."""

import itertools
import math
from dataclasses import dataclass, field


def learn(ball, horizon, bonus, reward, v_next):
    ball.n += 1
    alpha = (horizon + 1) / (horizon + ball.n)
    ball.q = (1 - alpha) * ball.q + alpha * (reward + bonus / math.sqrt(ball.n) + v_next)


def within(low, side, point):
    return all(c <= y < c + side or y == 1 == c + side for c, y in zip(low, point, strict=False))


def halves(low, side):
    return itertools.product(*[(c, c + side / 2) for c in low])


@dataclass(eq=False)
class Cube:
    low: tuple
    side: float
    q: float
    n: int = 0
    plays: int = 0
    children: list = field(default_factory=list)


class Algorithm1:
    """The paper's pseudocode, line by line."""

    def __init__(self, state_dim, action_dim, horizon, bonus, depth=None):
        self.ds, self.H, self.bonus = state_dim, horizon, bonus
        depth = math.ceil(math.log2(horizon)) if depth is None else depth
        ticks = [i / 2**depth for i in range(2**depth)]
        corners = list(itertools.product(ticks, repeat=state_dim + action_dim))
        self.P = [[Cube(c, 0.5**depth, horizon) for c in corners] for _ in range(horizon)]
        self.F = [[] for _ in range(horizon)]
        self.known = {}  # rel(x) changes only when a ball becomes active.

    def uncovered(self, low, side, smaller):
        """Whether some action in the cube lies in none of the smaller balls."""
        if any(b.side >= side and within(b.low[self.ds :], b.side, low) for b in smaller):
            return False
        inside = [b for b in smaller if within(low, side, b.low[self.ds :])]
        return not inside or any(self.uncovered(c, side / 2, inside) for c in halves(low, side))

    def relevant(self, h, x):
        if (h, x) not in self.known:
            over = [b for b in self.P[h] if within(b.low, b.side, x)]
            self.known[h, x] = [
                b
                for b in over
                if self.uncovered(b.low[self.ds :], b.side, [c for c in over if c.side < b.side])
            ]
        return self.known[h, x]

    def in_domain(self, h, ball, x, a):
        around = [b for b in self.relevant(h, x) if within(b.low, b.side, x + a)]
        return ball in around and all(b.side >= ball.side for b in around)

    def choose(self, h, x):
        return min(self.relevant(h, x), key=lambda b: (-b.q, b.low[self.ds :], b.side))

    def value(self, h, x):
        return min(self.H, self.choose(h, x).q) if h < self.H else 0.0

    def observe(self, h, x, a, reward, x_next):
        ball = self.choose(h, x)
        ball.plays += 1
        if ball.plays >= (1 / ball.side) ** 2:
            if not ball.children:
                ball.children = [
                    Cube(c, ball.side / 2, self.H) for c in halves(ball.low, ball.side)
                ]
                self.F[h] += ball.children
            elif ball.plays % (self.H + 1) == 0:
                (ball,) = [c for c in ball.children if within(c.low, c.side, x + a)]
        learn(ball, self.H, self.bonus, reward, self.value(h + 1, x_next))
        if ball in self.F[h] and ball.n >= (1 / ball.side) ** 2 / 4:
            self.F[h].remove(ball)
            self.P[h].append(ball)
            ball.plays = ball.n
            self.known.clear()
        return ball


class Leaves:
    """`inheriting`, from one cell; with `parts`, a fixed grid of that many parts an axis."""

    def __init__(self, state_dim, action_dim, horizon, bonus, parts=None):
        self.ds, self.H, self.bonus, self.splits = state_dim, horizon, bonus, parts is None
        ticks = [i / (parts or 1) for i in range(parts or 1)]
        corners = list(itertools.product(ticks, repeat=state_dim + action_dim))
        self.P = [[Cube(c, 1 / (parts or 1), horizon) for c in corners] for _ in range(horizon)]

    def choose(self, h, x):
        over = [b for b in self.P[h] if within(b.low, b.side, x)]
        return min(over, key=lambda b: (-b.q, b.low[self.ds :]))

    def value(self, h, x):
        return min(self.H, self.choose(h, x).q) if h < self.H else 0.0

    def in_domain(self, h, ball, x, a):
        return within(ball.low, ball.side, x + a)

    def observe(self, h, x, a, reward, x_next):
        ball = self.choose(h, x)
        learn(ball, self.H, self.bonus, reward, self.value(h + 1, x_next))
        if self.splits and ball.n >= ball.side**-2:
            self.P[h].remove(ball)
            self.P[h] += [
                Cube(c, ball.side / 2, ball.q, ball.n) for c in halves(ball.low, ball.side)
            ]


@dataclass(eq=False)
class Ball:
    centre: tuple
    r: float
    q: float
    n: int = 0
    plays: int = 0
    total: float = 0.0
    split: bool = False


def norm(p, q):
    return max((abs(u - v) for u, v in zip(p, q, strict=False)), default=0.0)


def probes(balls, skip):
    """Return a point inside each box into which the balls' walls cut the later coordinates."""
    axes = []
    for j in range(skip, len(balls[0].centre)):
        walls = {min(max(b.centre[j] + s * b.r, 0.0), 1.0) for b in balls for s in (-1, 1)}
        axes.append([(u + v) / 2 for u, v in itertools.pairwise(sorted(walls | {0.0, 1.0}))])
    return list(itertools.product(*axes))


class ZoomRL:
    def __init__(self, state_dim, action_dim, horizon, bonus, lipschitz):
        self.ds, self.H, self.bonus, self.L = state_dim, horizon, bonus, lipschitz
        middle = (0.5,) * (state_dim + action_dim)
        self.P = [[Ball(middle, 1.0, self.first_q(1.0))] for _ in range(horizon)]

    def first_q(self, r):
        return self.H

    def peers(self, h, ball):
        return [b for b in self.P[h] if b.r >= ball.r]

    def index(self, h, ball):
        bounds = (b.q + self.L * norm(ball.centre, b.centre) for b in self.peers(h, ball))
        return self.L * ball.r + min(bounds)

    def owners(self, balls, point):
        around = [b for b in balls if norm(point, b.centre) < b.r]
        return [b for b in around if b.r == min(c.r for c in around)]

    def in_domain(self, h, ball, x, a):
        return ball in self.owners(self.P[h], x + a)

    def choose(self, h, x):
        over = [b for b in self.P[h] if norm(x, b.centre) < b.r]
        relevant = {b for a in probes(over, self.ds) for b in self.owners(over, x + a)}
        return max((b for b in over if b in relevant), key=lambda b: self.index(h, b))

    def value(self, h, x):
        return min(self.H, self.index(h, self.choose(h, x))) if h < self.H else 0.0

    def observe(self, h, x, a, reward, x_next):
        ball = self.choose(h, x)
        learn(ball, self.H, self.bonus, reward + 2 * self.L * ball.r, self.value(h + 1, x_next))
        if ball.n >= ball.r**-2:
            self.P[h].append(Ball(x + a, ball.r / 2, self.H))


class ContextualZooming(ZoomRL):
    """`bonus` is c sqrt(log K), and q is the pre-index."""

    def first_q(self, r):
        return self.L * r + self.bonus

    def peers(self, h, ball):
        return self.P[h]

    def observe(self, h, x, a, reward, x_next):
        ball = self.choose(h, x)
        ball.n, ball.total = ball.n + 1, ball.total + reward
        conf = self.bonus / math.sqrt(1 + ball.n)
        ball.q = ball.total / ball.n + self.L * ball.r + conf
        if conf <= self.L * ball.r:
            self.P[h].append(Ball(x + a, ball.r / 2, self.first_q(ball.r / 2)))


class MetricAlgorithm1:
    """Algorithm 1 on a list of (state, action) pairs, with open balls and greedy nets."""

    def __init__(self, points, distance, horizon, bonus):
        self.points, self.D, self.H, self.bonus = points, distance, horizon, bonus
        self.P = [self.net(points, 1 / horizon, []) for _ in range(horizon)]
        self.made = [list(balls) for balls in self.P]

    def net(self, points, r, existing):
        balls = []
        for p in points:
            if not any(b.r == r and self.D(b.centre, p) < r for b in existing + balls):
                balls.append(Ball(p, r, self.H))
        return balls

    def owners(self, h, p):
        around = [b for b in self.P[h] if self.D(b.centre, p) < b.r]
        return [b for b in around if b.r == min(c.r for c in around)]

    def in_domain(self, h, ball, x, a):
        return ball in self.owners(h, (x, a))

    def choose(self, h, x):
        relevant = {b for p in self.points if p[0] == x for b in self.owners(h, p)}
        return min(relevant, key=lambda b: (-b.q, b.centre[1], -b.r, b.centre[0]))

    def value(self, h, x):
        return min(self.H, self.choose(h, x).q) if h < self.H else 0.0

    def observe(self, h, x, a, reward, x_next):
        ball = self.choose(h, x)
        ball.plays += 1
        single = sum(self.D(ball.centre, p) < ball.r for p in self.points) == 1
        if ball.plays >= round(ball.r**-2) and not single:
            if not ball.split:
                domain = [p for p in self.points if ball in self.owners(h, p)]
                self.made[h] += self.net(domain, ball.r / 2, self.made[h])
                ball.split = True
            elif ball.plays % (self.H + 1) == 0:
                half = ball.r / 2
                ball = next(b for b in self.made[h] if b.r == half > self.D(b.centre, (x, a)))
        learn(ball, self.H, self.bonus, reward, self.value(h + 1, x_next))
        if ball not in self.P[h] and ball.n >= round(ball.r**-2) / 4:
            ball.plays = ball.n
            self.P[h].append(ball)
