"""Graphs of HMM states, and how they are built."""
