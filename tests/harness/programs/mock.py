"""A client of version 1 of the protocol that does one thing wrong: mock.py FAULT [RUN].

It goes wrong at the 100th sample of its process's run number RUN, or before its greeting.
"""

import os
import signal
import struct
import subprocess
import sys
import time

fault, at_run = sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 1
read, output = sys.stdin.buffer.read, sys.stdout.buffer


def write(data):
    output.write(data)
    output.flush()


def message(kind, body):
    return kind + struct.pack("<I", len(body)) + body


def hang():
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    helper = subprocess.Popen(["sleep", "600"])
    with open("pids", "a") as file:
        print(helper.pid, file=file)
    with open("hanging", "a") as file:
        print(file=file)
    time.sleep(600)


def flood(stream):
    while True:
        stream.write("x" * 999 + "\n")
        time.sleep(0.001 * (stream is sys.stderr))


with open("pids", "a") as file:
    print(os.getpid(), file=file)
opening, opening_2 = b"simlab-protocol 1\n", b"simlab-protocol 2\n"
GREETINGS = {
    "version": b"simlab-protocol 3\n",
    "key of version 2": opening + message(b"HELO", b"causal\x000\0"),
    "misspelt quantity": opening_2 + message(b"HELO", b"provides\0tilt com\0"),
    "causal as a word": opening_2 + message(b"HELO", b"causal\0false\0"),
    "long greeting": opening + b"HELO\xff\xff\xff\xff",
    "no greeting": opening + b"Hello, world\n",
    "odd greeting": opening + message(b"HELO", b"name\0"),
    "misspelt key": opening + message(b"HELO", b"convetion\0left-invariant\0"),
    "misspelt convention": opening + message(b"HELO", b"convention\0left\0"),
    "misspelt need": opening + message(b"HELO", b"needs\0gyro\0"),
    "undeclared": opening + message(b"HELO", b""),
    "mute": b"",
}
if fault == "chatter":
    flood(sys.stdout)
if fault == "no library":
    sys.exit("libfoo.so: cannot open")
usual = b"A banner\n" + opening + message(b"HELO", b"name\0mock\0convention\0decoupled-world\0")
write(GREETINGS.get(fault, usual))

FAULTS = {
    "crash": lambda _: os.kill(os.getpid(), signal.SIGKILL),
    "exit": lambda _: sys.exit(3),
    "early": lambda _: sys.exit(0),
    "hang": lambda _: hang(),
    "flood": lambda _: flood(sys.stderr),
    "closed": lambda _: (os.close(1), hang()),
    "print": lambda _: (write(b"hi\n"), hang()),
    "long": lambda _: (write(b"ESTI\xff\xff\xff\xff"), hang()),
    "half": lambda answer: (write(answer[:400]), sys.exit(0)),
    "late": lambda answer: write(answer[:8] + bytes(8) + answer[16:]),
    "nan": lambda answer: write(answer[:16] + b"\xff" * 8 + answer[24:]),
}
run = 0
while header := read(8):
    body = read(struct.unpack("<I", header[4:])[0])
    if header.startswith(b"INIT"):
        texts, run, step = body.decode().split("\0"), run + 1, 0
        setup = dict(zip(texts[:-1:2], texts[1::2], strict=True))
        parts = ("position", "rotation", "velocity", "covariance")
        belief = [float(each) for part in parts for each in setup[f"initial.{part}"].split()]
        continue
    answer, step = message(b"ESTI", body[:8] + struct.pack("<105d", *belief, *[0] * 9)), step + 1
    if (run, step) == (at_run, 100) and fault in FAULTS:
        print("\x1b[31mfirst\x1b[0m\nlast words", file=sys.stderr, flush=True)
        FAULTS[fault](answer)
    else:
        write(answer)
