"""A webhook server on loopback, and a small simulated station that sends to it."""

import json
import math
import threading
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

SECRET = "s3cret-t0ken"
FIRST_DAY = date(2024, 3, 4)
FRESH = date(2024, 3, 11)  # a week of logs ends as this day begins


class Webhook(ThreadingHTTPServer):
    """`received` holds each alert that was accepted, and the path of each GET. `on_request` runs before answers."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.received, self.status, self.on_request = [], 200, lambda: None
        self.url = f"json://127.0.0.1:{self.server_port}/{SECRET}"
        self.web_url = self.url.replace("json:", "http:")
        self.content, self.max_length = b"", math.inf

    def take(self):
        taken, self.received = self.received, []
        return taken


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        alert = json.loads(body) if body.startswith("{") else dict(parse_qsl(body))
        self.answer(alert, 400 if len(alert["message"]) > self.server.max_length else self.server.status)

    def do_GET(self):
        self.answer(self.path, self.server.status)

    def answer(self, request, status):
        self.server.on_request()
        if status == 200:
            self.server.received.append(request)
        self.send_response(status)
        self.send_header("Content-Length", str(len(self.server.content)))
        self.end_headers()
        self.wfile.write(self.server.content)

    def log_message(self, *_):
        pass


@contextmanager
def running_webhook():
    with Webhook() as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


def make_station(folder, urls=(), days=7, name="Test roof", timezone="+08:00"):
    """A simulated station at 40° N, 120° E, with a log for each day from FIRST_DAY."""
    (folder / "inbox").mkdir(parents=True)
    (folder / "station.toml").write_text(
        f"""[station]
name = {json.dumps(name)}
latitude = 40
longitude = 120
timezone = "{timezone}"

[[planes]]
name = "south40"
tilt = 40
azimuth = 180

[[logs]]
files = "inbox/*.csv"
columns = {{ ghi = "ghi", dhi = "dhi", south40 = "poa" }}

[[collectors]]
name = "rack"
tilt = 10

[alerts]
urls = {json.dumps(list(urls))}
""",
        encoding="utf-8",
    )
    for day in range(days):
        write_day(folder, day)
    return folder


def write_day(folder, day):
    """A clear day of ten-minute means, from textbook geometry and an isotropic sky."""
    midnight = datetime.fromordinal(FIRST_DAY.toordinal() + day)
    declination = math.radians(23.45 * math.sin(2 * math.pi * (284 + midnight.timetuple().tm_yday) / 365))
    slope = math.radians(40)  # both the latitude and the tilt
    lines = ["time,ghi,dhi,poa"]
    for minute in range(10, 1441, 10):
        facing = math.cos(declination) * math.cos(math.radians((minute - 5 - 730) / 4))
        up = max(0, math.sin(slope) * math.sin(declination) + math.cos(slope) * facing)
        dni, dhi = (1000 * math.exp(-0.16 / up) if up else 0), 110 * up**0.6
        ghi = dni * up + dhi
        poa = dni * max(0, facing) + dhi * (1 + math.cos(slope)) / 2 + 0.1 * ghi * (1 - math.cos(slope))
        lines.append(f"{midnight + timedelta(minutes=minute):%Y-%m-%d %H:%M},{ghi:.1f},{dhi:.1f},{poa:.1f}")
    (folder / "inbox" / f"{midnight:%Y-%m-%d}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")


def write_bad_log(folder, name="bad.csv"):
    (folder / "inbox" / name).write_text(
        "time,other\n2024-03-04 12:00,1\n2024-03-04 12:10,2\n", encoding="utf-8"
    )


def files_with_the_secret(folder):
    return [
        path.name for path in folder.rglob("*") if path.is_file() and SECRET.encode() in path.read_bytes()
    ]
