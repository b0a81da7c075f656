"""The benchmark's tasks, and tasks of users' recordings."""
