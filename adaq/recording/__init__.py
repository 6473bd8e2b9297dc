"""Recording: calling functions of a run at its checkpoints, without changing the run."""
