"""Real browsers, whose microphone is a file, or says what a test tells it to."""

import itertools
import json
import os
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]


def chromium():
    return (
        shutil.which("chromium") or shutil.which("google-chrome") or pytest.skip("needs Chromium")
    )


# The browser's own device is opened, and then sound of our choice takes its place.
_MICROPHONE = """() => {
  if (!navigator.mediaDevices) return;
  const open = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
  window.microphones = [];
  navigator.mediaDevices.getUserMedia = async (asked) => {
    (await open(asked)).getTracks().forEach((track) => track.stop());
    const context = new AudioContext();
    const out = context.createMediaStreamDestination();
    window.say = (samples, rate, loop = false) => {
      const buffer = context.createBuffer(1, samples.length, rate);
      buffer.copyToChannel(Float32Array.from(samples), 0);
      const source = new AudioBufferSourceNode(context, { buffer, loop });
      source.connect(out);
      source.start();
      return new Promise((done) => (source.onended = () => done(true)));
    };
    window.say(Array.from({ length: 48000 }, () => (Math.random() - 0.5) / 1000), 16000, true);
    window.microphones.push(out.stream.getAudioTracks()[0]);
    return out.stream;
  };
}"""


@contextmanager
def page_hearing(wav=None):
    """The file plays over and over; without one, `say` speaks. A script's error fails the test."""
    from playwright.sync_api import sync_playwright

    fakes = ["--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream"]
    flags = [*FLAGS, *fakes, *[f"--use-file-for-fake-audio-capture={wav}"] * bool(wav)]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium(), args=flags)
        page, errors = browser.new_context().new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        page.set_default_timeout(60_000)
        if not wav:
            page.add_init_script(f"({_MICROPHONE})()")
        yield page
        browser.close()
    assert not errors, [error.stack for error in errors]


def say(page, samples, rate):
    """It returns as the sound ends."""
    page.evaluate(f"window.say({json.dumps([round(x, 5) for x in samples.tolist()])}, {rate})")


def assert_fits(page, name):
    """With SORILAB_SCREENSHOTS, it also leaves pictures in that folder."""
    for width in (375, 1100):
        page.set_viewport_size({"width": width, "height": 720})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        if folder := os.environ.get("SORILAB_SCREENSHOTS"):
            page.screenshot(path=Path(folder, f"{name}-{width}.png"), full_page=True)


class Firefox:
    """`goto` and `evaluate`, by WebDriver BiDi. Playwright drives only a Firefox of its own."""

    def __init__(self, socket):
        self._socket, self._numbers = socket, itertools.count()
        self._call("session.new", capabilities={})
        self._call("script.addPreloadScript", functionDeclaration=_MICROPHONE)
        self._tab = self._call("browsingContext.create", type="tab")["context"]

    def goto(self, url):
        self._call("browsingContext.navigate", context=self._tab, url=url, wait="complete")

    def evaluate(self, expression):
        asked = {"expression": expression, "awaitPromise": True, "userActivation": True}
        found = self._call("script.evaluate", target={"context": self._tab}, **asked)
        assert found["type"] == "success", found["exceptionDetails"]["text"]
        return found["result"].get("value")

    def _call(self, method, **params):
        self._socket.send(
            json.dumps({"id": next(self._numbers), "method": method, "params": params})
        )
        reply = json.loads(self._socket.recv(120))
        assert reply["type"] == "success", reply
        return reply["result"]


@contextmanager
def running(command, made, **environment):
    """A program, once it has `made` a file."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=os.environ | environment, **quiet) as process:
        try:
            while not made.exists():
                assert process.poll() is None, f"{command[0]} did not start"
                time.sleep(0.2)
            time.sleep(0.2)
            yield
        finally:
            process.terminate()


@contextmanager
def firefox_page():
    """Its audio runs only if there is somewhere to play, so it gets a sound server of its own."""
    from websockets.sync.client import connect

    program = shutil.which("firefox-esr") or shutil.which("firefox") or pytest.skip("needs Firefox")
    pulse = shutil.which("pulseaudio") or pytest.skip("needs PulseAudio")
    settings = {
        "media.navigator.streams.fake": True,
        "media.navigator.permission.disabled": True,
        "media.autoplay.default": 0,
        "network.dns.disabled": True,
    }
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        lines = (f'user_pref("{key}", {json.dumps(x)});\n' for key, x in settings.items())
        Path(profile, "user.js").write_text("".join(lines))
        sound, told = Path(profile, "sound"), Path(profile, "WebDriverBiDiServer.json")
        modules = "module-null-sink", f"module-native-protocol-unix auth-anonymous=1 socket={sound}"
        server = [pulse, "-n", "--exit-idle-time=-1", *(f"--load={name}" for name in modules)]
        browser = [program, "--headless", "--profile", profile, "--remote-debugging-port", "0"]
        own = {"HOME": profile, "XDG_RUNTIME_DIR": profile}
        with (
            running(server, sound, **own),
            running(browser, told, PULSE_SERVER=f"unix:{sound}", **own),
        ):
            port = json.loads(told.read_text())["ws_port"]
            with connect(f"ws://127.0.0.1:{port}/session", proxy=None) as socket:
                yield Firefox(socket)
