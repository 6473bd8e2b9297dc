"""What `recording.toml` records of an agent on a partition."""


def tree(run):
    cells = run.trained.partition.cells()
    buffering = cells["status"] == "buffering"
    return {"deepest": cells["depth"][~buffering].max(), "buffering": buffering.mean()}
