"""Searches agents' parameters with Optuna.

A study is one search, for one agent and budget. A trial scores one choice of parameter values. The
winner is the agent with the best trial's values.

`settings` and `space` read the `[tune]` table. `search` holds a study in Optuna, `trials` runs its
trials, `validation` checks the winner on fresh seeds, and `command` calls them in turn.
"""
