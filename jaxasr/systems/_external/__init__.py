"""Users' own stages, and functions from outside JAX."""
