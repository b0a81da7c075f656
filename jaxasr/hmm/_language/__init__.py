"""N-gram models and automata of words."""
