"""How words map to states."""
