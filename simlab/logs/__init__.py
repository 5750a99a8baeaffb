"""Real logs: reading them through a log map, checking them, and aligning their streams.

`loading.read_log` turns a log into a `Recording`. It uses `log_map`, which says where each stream
is, and `readers`, which parse the files. `checks` then looks for mistakes, `alignment` estimates
time offsets and extrinsics, and `preprocessing` splits the recording at its gaps. `export` and
`bag_writer` go the other way, from a recording to a log.
"""
