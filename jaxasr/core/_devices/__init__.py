"""Compiling programs, and running them on devices and hosts."""
