"""Laying utterances and rows out in batches of few shapes."""
