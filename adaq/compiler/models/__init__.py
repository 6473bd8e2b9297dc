"""What the built-ins and NumPy do, written in the subset of Python that the compiler supports.

These functions are never run. Each is compiled where a user's code calls the function it models.
So a test such as `isinstance` or `a.ndim == 1` is decided while compiling, `refuse()` reports an
obstacle if it can be reached, and `require` hands over to Python when its condition fails.
"""

from adaq.compiler.models import algebra, by_numba, draws, indexing, rows

__all__ = ["algebra", "by_numba", "draws", "indexing", "rows"]  # These import the others.
