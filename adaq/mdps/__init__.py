"""The built-in problems, and what a problem is. `adaq.registry` lists them."""
