"""Figures and HTML reports of results. The text that they contain comes from `simlab.summary`."""
