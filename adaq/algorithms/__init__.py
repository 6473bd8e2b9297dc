"""The built-in agents, and their base class. `adaq.registry` lists them."""
