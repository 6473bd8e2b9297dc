"""Handing a user's object to Numba."""
