"""Running a plan: the driver's side, the workers' side, and what passes between them."""
