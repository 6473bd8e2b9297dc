"""Loading users' modules, and finding the version and the inputs of the code in them."""
