"""This process on its machine: the CPUs and memory that it may use, its pulse, and its signals."""
