"""The built-in problems, and their base class. `adaq.registry` lists them."""
