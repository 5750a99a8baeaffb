"""Saves its setup message as JSON and holds the initial state: save_setup.py FILE"""

import json
import struct
import sys
from pathlib import Path

read, output = sys.stdin.buffer.read, sys.stdout.buffer


def send(kind, body):
    output.write(kind + struct.pack("<I", len(body)) + body)
    output.flush()


output.write(b"simlab-protocol 1\n")
send(b"HELO", b"needs\0imu encoders feet\0convention\0decoupled-world\0")
while header := read(8):
    kind, length = struct.unpack("<4sI", header)
    body = read(length)
    if kind == b"INIT":
        texts = body.decode().split("\0")
        setup = dict(zip(texts[:-1:2], texts[1::2], strict=True))
        Path(sys.argv[1]).write_text(json.dumps(setup))
        parts = ("position", "rotation", "velocity", "covariance")
        state = [float(each) for part in parts for each in setup[f"initial.{part}"].split()]
    else:
        (time,) = struct.unpack_from("<d", body)
        send(b"ESTI", struct.pack("<106d", time, *state, *[0] * 9))
