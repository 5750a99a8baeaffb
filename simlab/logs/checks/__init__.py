"""Sanity checks that find likely mistakes in a log or its log map.

Each check returns `Diagnosis` messages and leaves it to the caller to warn. Where a check can try
out a correction, it advises that correction only if it removes much of the disagreement.
"""
