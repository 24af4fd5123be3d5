"""Headless Chromium, driven through a pipe by its DevTools protocol, so that no port is opened."""

import json
import os
import queue
import subprocess
import threading

FLAGS = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync", "--remote-debugging-pipe",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]  # fmt: skip
_PATIENCE = 120  # seconds


class Chromium:
    def __init__(self, program, profile):
        flags = [*FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        # It reads commands from descriptor 3, and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", program, *flags]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._messages, self._events, self._count, self._session = queue.Queue(), [], 0, {}
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self.call(f"{domain}.enable")

    def _read(self):
        rest = b""
        while chunk := self._process.stdout.read1(1 << 20):
            *whole, rest = (rest + chunk).split(b"\0")
            for message in whole:
                self._messages.put(json.loads(message))
        self._messages.put({"error": "Chromium has ended"})

    def _next(self):
        message = self._messages.get(timeout=_PATIENCE)
        assert "error" not in message, message
        self._events += [message] * ("method" in message)
        return message

    def call(self, method, **params):
        self._count += 1
        message = {"id": self._count, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        while (answer := self._next()).get("id") != self._count:
            pass
        return answer["result"]

    def evaluate(self, expression):
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True)["result"]["value"]

    def open(self, path):
        """Gives the addresses that the page asked for, besides its own, and all that reached the console."""
        self._events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while self.evaluate("location.href + document.readyState") != path.as_uri() + "complete":
            pass
        asked = [event["request"]["url"] for event in self._named("Network.requestWillBeSent")]
        console = self._named("Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown")
        return [url for url in asked if url != path.as_uri() and not url.startswith("data:")], console

    def _named(self, *methods):
        return [event["params"] for event in self._events if event["method"] in methods]

    def close(self):
        self._process.stdin.close()  # which ends it
        try:
            self._process.wait(_PATIENCE)
        finally:
            self._process.kill()
        self._reader.join(_PATIENCE)
        self._process.stdout.close()
