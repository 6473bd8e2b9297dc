"""Users' own classes: loading, versioning, checking, compiling and running them."""
