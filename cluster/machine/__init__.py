"""The CPU and memory limits of this process, its heartbeat, and the signals that stop it."""
