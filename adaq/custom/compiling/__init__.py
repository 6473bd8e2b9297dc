"""Compiling users' classes. Numba knows no Python objects, and not all of Python.

freezing     turns an object into a named tuple with methods, and compiles a kernel on it
reach        finds the functions that the methods call, and the constants in them
slots        attributes that get new values, as in `self.t += 1`
lists        lists of numbers, as arrays that behave like lists
rewriting    the changes to each function's code that put those to use, and `super()`
editing      the tools for those changes
arithmetic   Python's meaning for `**` and for whole numbers
library      `rng.choice`, and other functions that Numba lacks
reasons      what the user is told if all this is not enough
points       states and actions on their way in and out
"""
