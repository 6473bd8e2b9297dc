"""The CPUs and memory that a process may use, and what a job has used. Nothing here is public."""
