"""A user's code as an object of study: loading it, its version, and where it failed."""
