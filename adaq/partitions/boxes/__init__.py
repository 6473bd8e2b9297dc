"""A partition of states and actions into boxes, which split into halves."""
