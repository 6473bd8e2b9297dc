"""The built-in agents, and what an agent is. `adaq.registry` lists them."""
