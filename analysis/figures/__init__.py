"""Each figure of the report, and their style. Only drawing imports Matplotlib."""
