"""General-purpose code that knows nothing about robots: files, configuration and compilation."""
