"""Take the README's picture, which is a screenshot of the viewer with the G1's brisk walk.

It needs no display, but it needs a Vulkan driver, such as Debian's `mesa-vulkan-drivers`.
"""

import io
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pages import ROOT, section
from PIL import Image

import simlab

PORT = 9877
SHOWN_TIME_S = 12.1
TITLE_BAR_PIXELS = 36
# The viewer does not report when it has loaded and drawn everything, so the script waits this long.
WAIT_S = 10


@section("../README.md", minutes=2)
def picture() -> dict[str, str]:
    """Write docs/viewer.png. This section has no text, so the result is empty."""
    import rerun

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "walk.rrd")
        estimators = ["invariant-kio", "invekf"]
        simlab.view("brisk-walking", estimators, out=file, body="g1", tune=True, at=SHOWN_TIME_S)
        options = ["--headless", "--bind", "127.0.0.1", "--port", str(PORT)]
        command = [sys.executable, "-m", "rerun", file, *options, "--window-size", "1400x800"]
        # The command starts the viewer as a child process, so their whole group is ended.
        process = subprocess.Popen(command, start_new_session=True)
        try:
            time.sleep(WAIT_S)
            viewer = rerun.Viewer.connect(f"rerun+http://127.0.0.1:{PORT}/relay")
            viewer.set_time("time", duration=SHOWN_TIME_S, play_state="paused")
            time.sleep(WAIT_S)
            image = Image.open(io.BytesIO(viewer.take_screenshot()))
        finally:
            os.killpg(process.pid, signal.SIGTERM)
    cropped = image.crop((0, TITLE_BAR_PIXELS, image.width, image.height))
    cropped.convert("RGB").save(ROOT / "docs" / "viewer.png", optimize=True)
    return {}
