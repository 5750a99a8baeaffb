"""Writing one run as a file for the Rerun viewer. Only this package imports Rerun."""
