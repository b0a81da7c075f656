"""Reading users' corpora."""
