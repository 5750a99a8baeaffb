"""Datasets: from a specification to many labelled recordings, and back into training code."""
