"""The whole exam: stages from ideal truth to hard gaits, and the comparison with a baseline."""
