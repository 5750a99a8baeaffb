"""The Python function behind each command. They take names and paths, and write the files."""
