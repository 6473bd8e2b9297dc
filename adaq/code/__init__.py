"""A user's code: loading it, finding its version, and saying where it failed."""
