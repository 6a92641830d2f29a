"""A watcher, in this process or in its own, and what it serves."""

import base64
import http.client
import json
from contextlib import closing
from urllib.parse import urlsplit

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from dualcast.lab.watch.following.follower import Follower
from dualcast.lab.watch.metrics import metrics_text
from dualcast.lab.watch.page.state import page_state

MARKUP = '<img src=x onerror=alert(1)>"&\\'
ANY_PORT = {"DUALCAST_WATCH_BIND": "127.0.0.1:0"}


def odd_grid(folder, **more):
    """A scenario whose names would be markup, if they were not kept as text."""
    quoted = '"' + MARKUP.replace('"', '""') + '"'
    rows = f"name,min,max,c2,c1\n{quoted},0,100,0.02,20\nb,0,100,0.03,18\nc,0,100,0.01,25\n"
    (folder / "units.csv").write_text(rows)
    problem = {"kind": "grid", "units": str(folder / "units.csv"), "load": 120}
    return {"name": MARKUP, "rounds": 40, "problem": problem, **more}


def url_of(process):
    return process.says(r"Watching at (http://\S+/)")[1]


def start_watcher(processes, folder):
    watcher = processes.start("watch", folder, "--bind", "127.0.0.1:0")
    return watcher, url_of(watcher)


def ask(url, path, method="GET", **headers):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


def served_state(url):
    return json.loads(ask(url, "/state")[1])


def look(run, recent=False):
    """The page's state, of a folder or of a follower."""
    run = run if isinstance(run, Follower) else Follower(run)
    run.look()
    return json.loads(json.dumps(page_state(run, recent), allow_nan=False))


def metrics(run):
    """By name, and then by the values of the labels."""
    found = {}
    for family in text_string_to_metric_families(metrics_text(run).decode()):
        for sample in family.samples:
            found.setdefault(sample.name, {})[tuple(sample.labels.values())] = sample.value
    return found


def numbers(packed):
    return np.frombuffer(base64.b64decode(packed))


def drawn(state, title, series=0, part="values"):
    (chart,) = (chart for chart in state["charts"] if chart["title"] == title)
    return numbers(chart["series"][series][part])
