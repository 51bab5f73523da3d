"""Real servers on loopback, for the tests and the benchmarks."""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import httpx
import redis
from prometheus_client.parser import text_string_to_metric_families

ROOT = Path(__file__).parents[2]
SHARED_DATA = Path(os.environ.get("PUBLIC_DATA") or ROOT.parent / "shared" / "data")
CMSM = (sys.executable, "-m", "service.cli")


def free_port():
    """It is left in TIME_WAIT, so that for a minute the kernel hands it to no other process."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        with socket.create_connection(address := listener.getsockname()):
            listener.accept()[0].close()
        return address[1]


def wait_until(condition, seconds=60):
    """The first true value of `condition()`. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Gave up after {seconds} s")
        time.sleep(0.02)
    return value


def clean_environment(**settings):
    """This environment without the developer's own CMSM_ settings, and with the given ones."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("CMSM_")}
    return inherited | {f"CMSM_{name.upper()}": str(value) for name, value in settings.items()}


class Process:
    def __init__(self, command, **options):
        self.command, self.options = [str(part) for part in command], options
        self.folder = tempfile.TemporaryDirectory()
        self.log_path = Path(self.folder.name, "log")

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        self.folder.cleanup()

    def start(self):
        with self.log_path.open("wb") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, **self.options)
        wait_until(self._started, 180)

    def _started(self):
        if self.process.poll() is not None:
            raise RuntimeError(f"{self.command} exited:\n{self.log}")
        return self.ready()

    def ready(self):
        return True

    def kill(self):
        self.process.send_signal(signal.SIGKILL)
        self.process.wait()

    @property
    def log(self):
        return self.log_path.read_text()


class Listener(Process):
    """A server that is ready once its port accepts connections."""

    def __init__(self, command_for_port, **options):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        super().__init__(command_for_port(self.port), **options)

    def ready(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True


class Redis(Listener):
    def __init__(self, *flags, password=None):
        flags = ["--bind", "127.0.0.1", "--save", "", "--requirepass", password or "", *flags]
        super().__init__(lambda port: ["redis-server", "--port", port, *flags])
        self.options["cwd"] = self.folder.name
        self.url = f"redis://{f':{password}@' if password else ''}127.0.0.1:{self.port}/0"
        self.client = redis.Redis.from_url(self.url)

    def __exit__(self, *_):
        self.client.close()
        super().__exit__()


class S3(Listener):
    """moto's server, with a bucket. `environment` points a client at it alone."""

    def __init__(self):
        super().__init__(
            lambda port: [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
        )
        self.environment = {
            "AWS_ENDPOINT_URL": self.url,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
        }

    def start(self):
        super().start()
        httpx.put(f"{self.url}/bucket").raise_for_status()


class Service(Process):
    """`cmsm serve`, with settings given as keywords."""

    def __init__(self, store, command=(*CMSM, "serve"), cwd=ROOT, **settings):
        super().__init__(command, env=clean_environment(store=store, port=0, **settings), cwd=cwd)
        self.http = httpx.Client(timeout=120)

    def __exit__(self, *_):
        self.http.close()
        super().__exit__()

    def ready(self):
        for record in self.records():
            if record["message"] == "Ready":
                self.url = self.http.base_url = record["url"]
                self.port = self.http.base_url.port
                return True

    def records(self):
        return [json.loads(line) for line in self.log.split("\n")[:-1] if line.startswith("{")]

    def post(self, path, **body):
        return self.http.post(path, json=body)

    def answer(self, path, **body):
        return self.post(path, **body).raise_for_status().json()

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        samples = [sample for family in families for sample in family.samples]
        return sum(
            s.value for s in samples if s.name == name and labels.items() <= s.labels.items()
        )


class Environment:
    """A fresh virtual environment."""

    def __init__(self, folder):
        subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
        self.folder, self.bin = folder, folder / "venv" / "bin"

    def run(self, program, *arguments, status=0, **settings):
        environment = {k: v for k, v in clean_environment(**settings).items() if k != "PYTHONPATH"}
        run = subprocess.run(
            [self.bin / program, *arguments],
            cwd=self.folder,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert run.returncode == status, run.stdout + run.stderr
        return run.stdout + run.stderr
