"""What agents and problems are built on: parameters, spaces, and the paper's formulas."""
