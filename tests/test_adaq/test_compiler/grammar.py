"""Random agents, written from a grammar of expressions and statements, with extreme values."""

import random
import re

HEAD = """\
import functools, math
import numpy as np
import adaq

WHOLE = (0, 1, -1, 2, 3, -7, 55_109, 2**31, 2**53 + 1, 2**62, 2**63 - 1, -2**63)
REAL = [0.0, -0.0, 0.35, 0.5, -1.5, 2.0, 1e-320, 709.9, 2.0**53, 1e308, math.inf, math.nan]

def tame(x):
    "What would keep the class in Python for good becomes a float."
    if isinstance(x, complex | np.float16) or isinstance(x, int) and not -2**63 <= x <= 2**63 - 1:
        return 0.125
    return x

class Base(adaq.Agent):
    rate: float = 0.35
    shift: int = 3
    flag = True

    def setup(self, task):
        self.t, self.x, self.y, self._level, self.last = 0, 0, 0.5, 1, None
        self.seen = [0] * 4
        self.items, self.grid = [0, 1, 0.5, -2], [[0, 0], [1, 2.5]]
        self.q, self.n = np.array([0.0, 0.3, -1.0, 2.0]), np.array([0, 1, 2**40, -3])
        self.m = np.arange(16.0).reshape(4, 4) / 7
        self.row, self.both = self.m[1], (self.q, self.n)

    @property
    def level(self):
        return self._level + self.both[0][0]

    @level.setter
    def level(self, value):
        self._level = tame(max(value, -2))

    def helper(self, x, y=2):
        return x * y if x < y else y

    def observe(self, stage, state, action, reward, next_state):
        self.t += 1
        self.q[self.t % 4] = reward
        if self.t % 8 == 0:
            self.last = 1, reward

class Mine(Base):
    @functools.cached_property
    def once(self):
        return self.t

    def helper(self, x, y=-1):
        return super().helper(y, y=x) + 1

    def act(self, stage, state, rng):
        i, f = WHOLE[rng.integers(12)], REAL[int(rng.random() * 12)]
        u, v = int(rng.integers(-2, 5)), rng.normal()
"""

# N is a number, I a small whole number, B a condition, A an array and L a list.
RULES = {
    "N": """
        i; f; u; v; u; v; self.x; self.y; self.rate; self.shift; self.level; self.flag; self.t
        state[0]; 0; 1; 2; -1; 0.1; 2.5; 1e308; 2**62; True; self.q[I]; self.n[I]; self.items[I]
        |(N + N); (N - N); (N * N); (N / N); (N // N); (N % N); (N ** I); (2 ** I); (abs(N) ** 0.7)
        (N + N); (N * N); (N / N); (-N); abs(N); int(N); float(N); round(N); round(v * N, 1); (B)
        pow(N, I); min(N, N); max(N, N); (N if B else N); (N or N); (N and N); (int(N) >> 1 & i)
        (u << I); divmod(N, N)[I % 2]; math.sqrt(N); math.log(N); math.exp(N); math.floor(N)
        math.tanh(N); math.hypot(N, N); math.pow(N, N); np.sqrt(N); np.log(N); np.exp(N)
        np.maximum(N, v); np.clip(N, 0, 1.5); self.helper(N); self.helper(y=N, x=N)
        getattr(self, "late", N); (N if self.last is None else self.last[1]); self.grid[I % 2][I]
        (self.last[0] if self.t > 8 else 0)
        (A)[I]; (A).sum(); (A).max(); np.argmax(A); np.mean(A); (A @ A); np.argsort(A)[0]
        self.m[I, I]; self.m.sum(); sum(L); max(L); min(L); len(L); (L)[I]
        max(range(4), key=lambda k: self.q[k] * N); sum(N for k in range(I) if B)
        rng.normal(N, N); rng.beta(N, 2); rng.uniform(0, N); rng.choice(L); rng.integers(I)
    """,
    "I": """
        u; u; 0; 1; 2; -1; 3; stage; self.t % 4
        |(I + I); (I - 1); np.argmin(A); int(B); min(I, 3); len(L) // 2
    """,
    "B": """
        self.flag; u > 0; v < 0; state[0] < 0.5; hasattr(self, "late")
        |N < N; N == N; N >= N; N != N; N < N <= N; (not N); (B and B); (B or B); N in L
        (A > N).any(); math.isnan(N); all(k < N for k in L); (N, N) < (N, N)
    """,
    "A": """
        self.q; self.q; self.n; self.row; self.m[:, 2]; self.both[0]; rng.random(4)
        |(A + A); (A * N); (A / A); (N - A); (A ** 2); (A // 3); np.sqrt(abs(A)); np.exp(A)
        np.where(A > N, A, N); np.minimum(A, N); (A)[::-1]; np.cumsum(A); (self.m @ A)
        np.array([N, v, N, 1]); self.m.max(axis=0); self.m[I]; np.sort(A); rng.normal(A, 1)
    """,
    "L": """
        self.items; self.grid[1]; [u, v]; REAL[:3]
        |[N, N, N]; [N for k in range(I)]; [k * N for k in L if k]; sorted(L); (L)[I:]; (L + L)
    """,
    "S": """
        self.x = tame(N); self.y = tame(self.y + N); self.level = N; self.late = tame(N)
        self.items[I] = tame(N); self.grid[I % 2][1] = tame(N); self.q[I] += N; self.n[I] = N
        self.m[I] = A; self.q[:] = A; self.row *= v; self.last = (I, tame(N)); self.last = None
        u = I; v = N; w = N; u, v = I, u; self.flag = not self.flag; self.q[A > N] = N
        self.y = self.once; assert B
        |if B:{S}; if B:{S}else:{S}; if B:{S}{S}; for k in range(I):{S}; for v in L:{S}
        for k in reversed(range(3)):{S}{if B: break}{S}
        for u, v in enumerate(A):{if B: continue}{S}
        if B:{w = N}self.x = tame(w); while u < 3:{u += 1}{self.y = tame(N)}
    """,
}
CHOICES = {
    name: [
        [rule.strip() for rule in part.replace("\n", ";").split(";") if rule.strip()]
        for part in text.split("|")
    ]
    for name, text in RULES.items()
}
BRANCHES = 4


def expand(text, depth, chance):
    """Replace each symbol by one of its rules: a leaf, or while depth is left most often not."""

    def replaced(symbol):
        leaves, others = CHOICES[symbol[0]]
        rules = (
            others
            if depth > 0 and chance.random() < (0.4 if symbol[0] in "IS" else 0.7)
            else leaves
        )
        return expand(chance.choice(rules), depth - (symbol[0] != "S" or rules is others), chance)

    return re.sub(r"\b[NIBALS]\b", replaced, text)


def indented(text, level):
    """Turn braces into Python's indentation."""
    lines = []
    for piece in re.split("([{}])", text):
        level += (piece == "{") - (piece == "}")
        lines += ["    " * level + piece] * (piece not in "{}")
    return "".join(line + "\n" for line in lines)


def agent_source(seed):
    """Each step takes one of several branches, so that an error in one does not hide the others."""
    chance, source = random.Random(seed), HEAD
    for branch in range(BRANCHES):
        body = expand(f"{{S}}{{self.seen[{branch}] = tame(N)}}", 3, chance)
        if branch or seed % 4:  # In one class of four, an error may end the run.
            body = f"{{try:{body}except Exception:{{self.seen[{branch}] = -1}}}}"
        source += indented(f"if self.t % {BRANCHES} == {branch}:{body}", 2)
    return source + "        return 0.25 if self.seen[self.t % 4] < 0.5 else rng.random()\n"
