"""Levels, noise, rooms and channels."""
