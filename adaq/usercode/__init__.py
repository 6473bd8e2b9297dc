"""Everything that loads, versions, checks, saves or adapts a class that a user has written."""
