"""Loading a motion-tracking policy: its metadata, its deployment file and its reference motion."""
