"""Estimation of the time offsets and extrinsics between the streams of a log.

A stream's time offset is the time by which its timestamps are late, relative to the IMU's. The key
`time_offset_s` of a log map is the correction that is added to them, and so has the opposite sign.

- `time_offsets` aligns the encoders and the feet with the IMU, using `inertial_windows`.
- `angular_rate` gives a first alignment of full ground truth, from the gyroscope.
- `mocap_calibration` refines that, with the accelerometer and `stance_windows`.
- `partial_truth_calibration` aligns partial ground truth with leg odometry.
"""
