"""Turn scores into tables and sentences for terminals, notebooks and reports."""
