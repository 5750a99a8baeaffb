"""Scores as tables and sentences, for terminals, notebooks and reports."""
