"""The studies behind the commands, such as Monte Carlo runs, replay, sweeps and tuning."""
