"""Readers for the containers that real logs come in."""
