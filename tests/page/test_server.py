"""The page's server, and the parts behind it that need no browser."""

import http.client
import queue
import re
import runpy
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from reference import ROOT

import femphase as fp
from femphase.examples import example_titles
from femphase.page import documents
from femphase.page.lanes import Lane
from femphase.runtime.cores import stop_if_abandoned


def status(port, path="/static/js/bokeh.min.js", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    connection.request("GET", path, headers=headers)
    return connection.getresponse().status


def test_other_hosts_and_origins_are_refused():
    page = fp.explore(port=0, browser=False, wait=False)
    port = int(page.url.split(":")[-1].strip("/"))
    try:
        assert (
            status(port) == status(port, Host=f"localhost:{port}") == 200 and page.url in page._repr_html_()
        )
        assert status(port, "/", Host=f"example.invalid:{port}") == 404
        upgrade = {"Upgrade": "websocket", "Connection": "Upgrade"}
        assert status(port, "/ws", Origin="http://example.invalid", **upgrade) == 404
        with pytest.raises(OSError, match="is in use. Choose another"):
            fp.explore(port=port, browser=False, wait=False)
    finally:
        page.stop()
    with socket.create_server(("127.0.0.1", port)):
        assert "stopped" in repr(page)


def test_ctrl_c_ends_the_command_cleanly():
    # A test run in the background hands down a SIGINT that is ignored.
    code = "import signal, runpy; signal.signal(signal.SIGINT, signal.default_int_handler); "
    code += "runpy.run_module('femphase', run_name='__main__')"
    words = [sys.executable, "-c", code, "explore", "van-der-pol", "--port", "0", "--no-browser"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            port = int(re.search(r"127.0.0.1:(\d+)", process.stdout.readline())[1])
            assert status(port, "/") == 200  # This starts a solve.
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60) == ("", "") and process.returncode == 0
        finally:
            process.kill()


def test_a_newer_request_cancels_an_older_one():
    calls, started, replies = queue.Queue(), threading.Event(), []

    def endless():
        started.set()
        while True:
            stop_if_abandoned()

    lane = Lane(calls.put, print)
    lane.submit(endless, replies.append)
    started.wait()
    lane.submit(lambda: fp.Circle(-1), replies.append)
    calls.get(timeout=30)()
    assert [reply.value for reply in replies] == [None] and "radius" in replies[0].messages[0]


@pytest.mark.parametrize("source", [*example_titles(), "clock.xml", "van-der-pol.ode"])
def test_a_problem_is_written_out_whole(source, monkeypatch):
    problem = (
        fp.read_problem(ROOT / "geometries" / source, system_size=500 if "xml" in source else None)
        if "." in source
        else fp.example(source)
    )
    assert documents.problem_from(documents.text_of(problem).encode(), "a.toml") == problem
    monkeypatch.setattr(fp, "solve", fp.Problem)
    Path("script.py").write_text(documents.script_of(problem), "utf-8")
    assert runpy.run_path("script.py")["solution"] == problem
