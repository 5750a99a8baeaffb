"""A client of version 2 of the protocol: keyframes.py causal|whole-run [FAULT].

It estimates every tenth sample, and gives that sample's time as the x coordinate of the position. As
a causal program, it returns each estimate three samples late.
"""

import struct
import sys
import time

is_causal, fault = sys.argv[1] == "causal", "".join(sys.argv[2:])
read, output = sys.stdin.buffer.read, sys.stdout.buffer


def send(kind, body):
    output.write(kind + struct.pack("<I", len(body)) + body)


def encode(text):
    return "".join(word + "\0" for word in text.split()).encode()


def send_estimate(now, described, is_first):
    fields = FIELDS.get(fault, "time 1 position 3")
    if is_first and fault != "unannounced":
        send(b"FLDS", encode(fields))
    if not is_first and fault == "changed fields":
        send(b"FLDS", encode("time 1 velocity 3"))
    numbers = [now, described, described, 0, 0][: 4 if fault in ("untimed", "short") else 5]
    send(b"ESTI", struct.pack(f"<{len(numbers)}d", *numbers))


FIELDS = {
    "untimed": "position 3",
    "misspelt field": "time 1 positon 3",
    "wrong size": "time 1 position 4",
    "large signals": "time 1 position 3 signals.a 150 signals.b 51",
    "repeated field": "time 1 time 1",
    "odd fields": "time 1 position",
    "no fields": "",
    "other field": "time 1 velocity 3",
}
output.write(b"simlab-protocol 2\n")
send(b"HELO", encode(f"name keyframes needs imu provides position causal {is_causal:d}"))
output.flush()
while header := read(8):
    kind, length = struct.unpack("<4sI", header)
    body = read(length)
    if kind == b"INIT":
        times = []
    elif kind == b"SAMP":
        times.append(struct.unpack_from("<d", body)[0])
        if (is_causal or fault == "early") and len(times) % 10 == 4:
            send_estimate(times[-1], times[-4], len(times) == 4)
        elif fault == "long list":
            output.write(b"FLDS\xff\xff\xff\xff")
        else:
            send(b"NONE", bytes(8) if fault == "wrong time" else body[:8])
    else:
        time.sleep(600 * (fault == "hang"))
        for index, described in enumerate(times * 2 if fault == "too many" else times[::10]):
            send_estimate(times[-1], described, index == 0)
        send(b"DONE", struct.pack("<d", times[-1]))
    output.flush()
