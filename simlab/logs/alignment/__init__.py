"""Estimation of the time offsets and extrinsics between the streams of a log.

A stream's *delay* is the time by which its timestamps are too late, relative to the IMU's. The
`time_offset_s` that corrects it in a log map is the negative of the delay.

- `time_offsets` aligns the encoders and the feet with the IMU, using `inertial_windows`.
- `angular_rate` gives a first alignment of full ground truth, from the gyroscope.
- `mocap_calibration` refines that, with the accelerometer and `stance_windows`.
- `track_calibration` aligns partial ground truth with leg odometry.
"""
