"""A data centre on loopback: EarthScope's dataselect server, behind stand-ins for the other services."""

import io
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from contextlib import contextmanager
from fnmatch import fnmatch
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import obspy
from obspy.core.event import Event, Magnitude, Origin
from obspy.core.inventory import Channel, Inventory, Network, Station
from seismograms import RATE, START, earthquakes, microseism
from support import CRUST

CODES, COUNT = ("AAA", "BBB"), 6


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def holdings(folder):
    """Two stations' records, of which BBB lacks the last earthquake's; their inventory and catalogue."""
    earthquakes(folder, CRUST, COUNT)
    (folder / "archive").mkdir()
    rng = np.random.default_rng(0)
    for i, path in enumerate(sorted((folder / "raw").iterdir())):
        for trace in (stream := obspy.read(path)):
            before, after = 0.004 * microseism(4000, rng).reshape(2, -1)
            trace.data = np.round(1e5 * np.concatenate([before, trace.data, after])).astype(
                np.int32
            )
            trace.stats.starttime -= 2000 / RATE
        for code in CODES[: 1 + (i < COUNT - 1)]:
            for trace in stream:
                trace.stats.station = code
            stream.write(
                folder / f"archive/{code}.{i}.mseed", "MSEED", encoding="STEIM2", reclen=512
            )
    axes = {"Z": (0, -90), "N": (0, 0), "E": (90, 0)}
    channels = [
        Channel(
            code + axis,
            "",
            0,
            0,
            0,
            0,
            *angles,
            sample_rate=rate,
            start_date=START - 86400,
            end_date=START + 9e5,
        )
        for code, rate in {"LH": 1, "HN": 100, "EH": 100, "BH": RATE}.items()
        for axis, angles in axes.items()
    ]
    network = Network(
        "XX", [Station(code, 0, 0, 0, channels) for code in CODES], description="A test network"
    )
    rows = [row.split(",") for row in (folder / "events.csv").read_text().splitlines()[1:]]
    rows.append([START + 7e5, 5, 5, 30])  # too near
    origins = [Origin(time=t, latitude=lat, longitude=lon, depth=3e4) for t, lat, lon, _ in rows]
    return Inventory([network]), obspy.Catalog(
        [Event(origins=[o], magnitudes=[Magnitude(mag=6)]) for o in origins]
    )


@contextmanager
def dataselect(folder):
    tools, port = Path(sys.executable).parent, free_port()
    files = sorted((folder / "archive").iterdir())
    # The server loses a window that ends in a file's last stretch of index, so those are made short.
    subprocess.run(
        [tools / "mseedindex", "-si", "5", "-sqlite", folder / "index.sqlite", *files], check=True
    )
    (folder / "server.ini").write_text(
        f"[index_db]\npath = {folder}/index.sqlite\ntable = tsindex\n[server]\ninterface = 127.0.0.1\n"
        f"port = {port}\n[logging]\npath = {folder}/server.log\nlevel = INFO\n"
    )
    quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
    server = subprocess.Popen(
        [tools / "portable-fdsnws-dataselect", folder / "server.ini"], **quiet
    )
    try:
        for _ in range(300):
            with socket.socket() as probe:
                if not probe.connect_ex(("127.0.0.1", port)):
                    break
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}"
    finally:
        server.kill()
        server.wait()


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def reply(self, status, body=b"", **headers):
        self.send_response(status)
        for key, value in headers.items():
            self.send_header(key.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self):
        query, body = dict(parse_qsl(urlsplit(self.path).query)), io.BytesIO()
        if (answer := self.server.answer(self.path, "")) is not None:
            return self.reply(*answer)
        if "/event/" in self.path:
            found = self.server.events.filter(
                f"time >= {query['starttime']}", f"time <= {query['endtime']}"
            )
            found.write(body, "QUAKEML")
        else:
            found = self.server.inventory.copy()
            is_inside = float(query.get("minlatitude", 0)) <= 0 and fnmatch("XX", query["network"])
            codes = query["station"].split(",") * is_inside
            for network in found:
                network.stations = [
                    s for s in network if any(fnmatch(s.code, code) for code in codes)
                ]
            found.write(body, "STATIONXML")
            found = found.get_contents()["stations"]
        return self.reply(*((200, body.getvalue()) if len(found) else (204,)))

    def do_POST(self):
        """``faults`` are used up, one for each request for waveforms."""
        body = self.rfile.read(int(self.headers["Content-Length"]))
        if self.path.endswith("/queryauth") and "Authorization" not in self.headers:
            return self.reply(401, WWW_Authenticate='Digest realm="FDSN", nonce="1", qop="auth"')
        self.path = self.path.replace("queryauth", "query")
        if (answer := self.server.answer(self.path, body.decode())) is not None:
            return self.reply(*answer)
        self.server.requests.append((time.monotonic(), body.decode().count("BHZ")))
        fault = self.server.faults.pop(0) if self.server.faults else None
        if isinstance(fault, int):
            return self.reply(fault, **({"Retry_After": 1} if fault == 429 else {}))
        if fault == "stall":
            return self.server.is_closing.wait(20)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(self.server.behind + self.path, body) as answer:
            data = answer.read()
        ends = {"cut": len(data) // 2 + 7, "cut unnoticed": len(data) // 1024 * 512}
        length = {} if fault == "cut unnoticed" else {"Content_Length": len(data)}
        return self.reply(answer.status, data[: ends.get(fault)], **length)


@contextmanager
def centre(behind, inventory, events):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        vars(server).update(
            behind=behind, inventory=inventory, events=events, faults=[], requests=[]
        )
        server.answer = lambda path, body: None  # a status and a body, in place of the usual reply
        server.url, server.is_closing = f"http://127.0.0.1:{server.server_port}", threading.Event()
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.is_closing.set()
        server.shutdown()
