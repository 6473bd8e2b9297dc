"""Compiles agents and problems to machine code with Numba. Nothing here is public."""
