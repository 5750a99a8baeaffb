"""The parts from which every study is built: requests, simulations, sources and comparisons."""
