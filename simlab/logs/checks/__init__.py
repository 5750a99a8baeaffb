"""The two mechanisms that find faults in a log or in its log map.

- `health` examines each channel by itself, with the tests in `channel_faults`.
- `diagnosis` measures how much two sources disagree, and tests candidate `corrections`. The
  comparisons are defined in `inertial`, `legs`, `feet`, `partial_truth`, `odometry` and `suit`. Each
  works on an `excerpt`, and `log_checks` runs them all.
"""
