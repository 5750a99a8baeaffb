"""Sanity checks that warn of likely mistakes in a log or its log map."""
