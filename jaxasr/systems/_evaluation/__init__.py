"""Decoding a task's splits, and tuning on them."""
