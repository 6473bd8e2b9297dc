"""One run of an agent on a problem: playing it, driving it by hand, and saving it."""
