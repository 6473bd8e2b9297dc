"""Trying a user's class briefly, before its runs are trusted."""
