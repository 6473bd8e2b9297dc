"""Running a user's agent, or a variant of a built-in one."""
