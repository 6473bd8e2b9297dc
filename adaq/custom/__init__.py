"""Running users' own classes: compiled where Numba can, and in Python where it cannot."""
