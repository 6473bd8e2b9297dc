"""The code that runs on a worker. It gets all that it needs in messages, and writes no results."""
