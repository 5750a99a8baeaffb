# client.py
import struct
import sys

read, output = sys.stdin.buffer.read, sys.stdout.buffer


def send(kind, body):
    output.write(kind + struct.pack("<I", len(body)) + body)
    output.flush()


output.write(b"simlab-protocol 1\n")
send(b"HELO", b"name\0still\0needs\0imu\0convention\0decoupled-world\0")
while header := read(8):
    kind, length = struct.unpack("<4sI", header)
    body = read(length)
    if kind == b"INIT":
        texts = body.decode().split("\0")
        setup = dict(zip(texts[:-1:2], texts[1::2], strict=True))
        parts = ("position", "rotation", "velocity", "covariance")
        belief = [float(each) for part in parts for each in setup[f"initial.{part}"].split()]
    else:
        time, dt, *fields = struct.unpack(f"<{length // 8}d", body)
        send(b"ESTI", struct.pack("<106d", time, *belief, *[0] * 9))
