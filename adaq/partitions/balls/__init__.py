"""Overlapping balls, centred on the points that were played."""
