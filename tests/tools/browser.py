"""Headless Chromium, driven through its DevTools protocol."""

import base64
import contextlib
import io
import json
import os
import shutil
import subprocess
import time

import av
from websockets.sync.client import connect

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = """--headless --disable-quic --no-first-run --disable-background-networking --disable-component-update
    --disable-sync --disable-dev-shm-usage --no-proxy-server --use-angle=swiftshader --enable-unsafe-swiftshader
    --remote-debugging-port=0"""
PATIENCE = 120  # seconds


def wait_for(condition):
    end = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < end, "it did not happen"
        time.sleep(0.1)
    return result


@contextlib.contextmanager
def open_page(url, profile, width, height):
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    flags = [*FLAGS.split(), f"--user-data-dir={profile}", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    command = [CHROMIUM, *flags, *["--no-sandbox"] * as_root, "about:blank"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            announced = profile / "DevToolsActivePort"
            port, path = wait_for(lambda: announced.exists() and announced.read_text().split())
            with connect(f"ws://127.0.0.1:{port}{path}", max_size=None, proxy=None) as socket:
                yield Page(socket, url, width, height)
        finally:
            process.terminate()


class Page:
    def __init__(self, socket, url, width, height):
        self.socket, self.session, self.calls, self.requests = socket, {}, 0, []
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **target, flatten=True)
        self.call("Network.enable")
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=False)
        self.call("Page.navigate", url=url)

    def call(self, method, **parameters):
        self.calls += 1
        self.socket.send(json.dumps({"id": self.calls, "method": method, "params": parameters, **self.session}))
        while (message := json.loads(self.socket.recv(PATIENCE))).get("id") != self.calls:
            if message.get("method") == "Network.requestWillBeSent":
                self.requests.append(message["params"]["request"]["url"])
        return message["result"]

    def evaluate(self, script):
        return self.call("Runtime.evaluate", expression=script, returnByValue=True)["result"].get("value")

    def text(self):
        return self.evaluate("document.body?.innerText") or ""

    def click(self, label):
        """Clicks the checkbox or the dropdown with this label, or the option with this text."""
        wait_for(
            lambda: self.evaluate(f"""{{
                const found = [...document.querySelectorAll("label, [role=option]")]
                    .findLast(element => element.textContent == {json.dumps(label)});
                found?.click();
                Boolean(found);
            }}""")
        )

    def screenshot(self):
        return base64.b64decode(self.call("Page.captureScreenshot")["data"])

    def pixels(self):
        with av.open(io.BytesIO(self.screenshot())) as file:
            return next(file.decode()).to_ndarray(format="rgb24")
