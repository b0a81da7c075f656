"""Transcripts, lexicons, grammars and language models."""
