"""`kermack explore` as a program and as a server."""

import json
import os
import signal
import socket
import sys
import time
from contextlib import closing
from functools import partial
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from kermack.cli.main import main

pytest.importorskip("bokeh")

JSON = {"Content-Type": "application/json"}


@pytest.fixture(scope="module")
def server(explore):
    with explore("sir") as running:
        yield running


def fetch(server, path, body=None, headers=JSON):
    with closing(HTTPConnection(urlsplit(server[0]).netloc, timeout=60)) as connection:
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


def test_it_listens_on_loopback_alone(server):
    psutil = pytest.importorskip("psutil")
    sockets = psutil.Process(server[1].pid).net_connections()
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),
        ({"Host": "other.test"}, 403),
        ({"Host": "localhost.other.test", "Origin": "http://localhost.other.test"}, 403),
        ({"Origin": "http://other.test"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_other_origins_and_host_names_are_refused(server, headers, status):
    assert fetch(server, "/", headers=headers)[0] == status
    answered, text = fetch(server, "/api/start", "{}", JSON | headers)
    assert (answered, "beta" in text) == (status, status == 200)


@pytest.mark.parametrize("path", ["/../server.py", "/%2e%2e/server.py", "/bokeh/compiler.js", "/page/"])
def test_only_the_pages_own_files_are_served(server, path):
    assert fetch(server, path)[0] == 404


@pytest.mark.parametrize(
    ("path", "body", "headers", "status"),
    [
        ("/api/run", "{", JSON, 400),
        ("/api/run", "[]", JSON, 400),
        ("/api/run", "{}", {"Content-Type": "text/plain"}, 415),
        ("/api/close", "{}", JSON, 404),
    ],
)
def test_a_malformed_question_is_refused(server, path, body, headers, status):
    answered, text = fetch(server, path, body, headers)
    assert (answered, list(json.loads(text))) == (status, ["error"])


def test_a_port_in_use_gets_a_message(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert main(["explore", "sir", "--no-browser", "--port", str(port)]) == 2
    assert f"port {port}: it is already in use. Choose another with --port" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sirr"], "Did you mean"),
        (["sir", "--port", "70000"], "--port must be"),
        (["sir", "--data", "absent.csv"], "absent.csv"),
        (["sir", "--column", "cases"], "Add --data"),
    ],
)
def test_mistakes_on_the_command_line(arguments, message, capsys):
    assert main(["explore", *arguments, "--no-browser"]) == 2
    assert message in capsys.readouterr().err


def test_without_bokeh_it_names_the_extra(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    assert main(["explore", "sir", "--no-browser"]) == 2
    assert "kermack[explore]" in capsys.readouterr().err


@pytest.mark.skipif(os.name != "posix", reason="needs a shell script and SIGINT")
def test_it_opens_a_browser_and_stops_at_ctrl_c(explore, tmp_path):
    browser, opened = tmp_path / "browser", tmp_path / "opened"
    browser.write_text(f'#!/bin/sh\necho "$1" > "{opened}.part" && mv "{opened}.part" "{opened}"\n')
    browser.chmod(0o755)
    # A shell starts background jobs with SIGINT ignored, and the explorer would inherit that.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    environment = os.environ | {"BROWSER": str(browser)}
    with explore("sir", flags=(), env=environment, preexec_fn=heed) as (address, process):
        for _ in range(600):
            if not opened.exists():
                time.sleep(0.05)
        assert opened.read_text().strip() == address
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
