"""Real processes, interrupted and killed. A gate in the sampler holds them at a known point."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

import coco_ros
from coco_ros.offline.data.dataset import DataSet

DETOUR = Path(__file__).parents[1] / "cases" / "detour.py"
CASES, SHARD = 300, 10
# A shell's background job inherits an ignored SIGINT, which a terminal's command does not.
AT_A_TERMINAL = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
# As on a busy machine, the pool's threads are slow to hand back their semaphores.
SLOW_THREADS = """
import threading, time
from loky.backend import resource_tracker

def unregister(*arguments, at_once=resource_tracker.unregister):
    time.sleep(0.3 * threading.current_thread().daemon)
    at_once(*arguments)

resource_tracker.unregister = unregister
"""
COCO = ("-c", f"{AT_A_TERMINAL}{SLOW_THREADS}from coco_ros.cli.main import main; main()")

# Beside the problem's file and on no worker's path. A process stops after `allowance` draws.
GATE = """
import os, pathlib, time

def wait_at_gate():
    os.environ["DRAWS"] = str(draws := int(os.environ.get("DRAWS", 0)) + 1)
    while draws > int(os.readlink("{folder}/allowance")):
        pathlib.Path("{folder}", f"waiting-{{os.getpid()}}").touch()
        time.sleep(0.05)
"""
GATED = """
from gate import wait_at_gate

problem.sampler = lambda rng: wait_at_gate() or sample(rng)
"""
# Holds a worker before it has run any code of ours.
SLOW_START = """
import os, pathlib, sys, time

if "--process-name" in sys.orig_argv:
    pathlib.Path("{folder}", f"waiting-{{os.getpid()}}").touch()
    time.sleep(300)
"""


def wait_for(condition, what):
    limit = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < limit, f"timed out waiting for {what}"
        time.sleep(0.05)


class Lab:
    def __init__(self, folder):
        self.folder, self.data, self.processes = folder, folder / "data", []
        self.problem = folder / "client" / "mine.py"
        self.problem.parent.mkdir()
        self.problem.write_text(DETOUR.read_text() + GATED)
        self.problem.with_name("gate.py").write_text(GATE.format(folder=folder))
        self.allow(35)

    def allow(self, draws):
        (self.folder / "next").symlink_to(str(draws))
        (self.folder / "next").replace(self.folder / "allowance")

    def waiting(self):
        return [int(path.name.split("-")[1]) for path in self.folder.glob("waiting-*")]

    def start(self, *arguments, **options):
        command = [sys.executable, *map(str, arguments)]
        process = subprocess.Popen(command, cwd=self.folder, start_new_session=True, **options)
        self.processes.append(process)
        return process

    def generate(self, *options):
        sizes = ("--cases", CASES, "--shard-size", SHARD, "--out", self.data)
        arguments = (*COCO, "generate", self.problem, *sizes, *options)
        return self.start(*arguments, stderr=subprocess.PIPE, text=True)

    def shards(self):
        return {path.name: path.stat().st_ino for path in self.data.glob("sampled-*")}

    def assert_complete(self, kept):
        """Nothing that was finished is lost, and the cases are those of an undisturbed run."""
        assert 0 < len(kept) < len(self.shards()) and kept.items() < self.shards().items()
        coco_ros.generate(DETOUR, self.folder / "calm", cases=CASES, workers=1, progress=False)
        ours, calm = DataSet.open(self.data), DataSet.open(self.folder / "calm")
        assert ours.summary() == calm.summary()
        assert np.array_equal(ours.labels().parameters, calm.labels().parameters)


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path)
    yield lab
    for process in lab.processes:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_says_only_to_resume(errors):
    assert "Traceback" not in errors and "to resume" in errors.splitlines()[-1], errors


@pytest.mark.parametrize("mishap", ["Ctrl-C", "parent killed", "worker killed"])
def test_local_workers_end_with_the_run_and_it_resumes(lab, mishap):
    client = lab.generate("--workers", 2)
    wait_for(lambda: len(lab.waiting()) == 2 and lab.shards(), "both workers to reach the gate")
    workers = lab.waiting()
    if mishap == "Ctrl-C":
        os.killpg(client.pid, signal.SIGINT)
    else:
        os.kill(client.pid if mishap == "parent killed" else workers[0], signal.SIGKILL)
    errors = client.communicate(timeout=300)[1]
    assert client.returncode == {"Ctrl-C": 130, "parent killed": -9, "worker killed": 1}[mishap]
    if mishap != "parent killed":
        assert_says_only_to_resume(errors)
    wait_for(lambda: all(map(has_ended, workers)), "the workers to end")

    kept = lab.shards()
    coco_ros.generate(DETOUR, lab.data, cases=CASES, workers=1, progress=False)
    lab.assert_complete(kept)


def test_ctrl_c_while_the_workers_start_leaves_no_traceback(lab, monkeypatch):
    (lab.folder / "sitecustomize.py").write_text(SLOW_START.format(folder=lab.folder))
    monkeypatch.setenv("PYTHONPATH", str(lab.folder), prepend=os.pathsep)
    client = lab.generate("--workers", 2)
    wait_for(lambda: len(lab.waiting()) == 2, "both workers to start")
    os.killpg(client.pid, signal.SIGINT)
    assert_says_only_to_resume(client.communicate(timeout=300)[1])
    assert client.returncode == 130


def test_dask_survives_a_killed_worker_and_then_a_killed_client(lab):
    pytest.importorskip("distributed")
    loopback = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")
    found = lab.folder / "scheduler.json"
    lab.start("-m", "dask", "scheduler", *loopback, "--port", 0, "--scheduler-file", found)
    wait_for(lambda: found.exists() and found.read_text().endswith("}"), "the scheduler")
    address = json.loads(found.read_text())["address"]
    own = ("--nthreads", 1, "--no-nanny", "--local-directory", lab.folder)
    workers = [lab.start("-m", "dask", "worker", address, *loopback, *own) for _ in range(2)]

    client = lab.generate("--scheduler", address)
    wait_for(lambda: len(lab.waiting()) == 2, "both workers to reach the gate")
    workers[0].kill()
    lab.allow(130)
    wait_for(lambda: len(lab.shards()) >= 10, "the other worker to carry on")
    client.kill()
    client.wait()

    kept = lab.shards()
    lab.allow(10**6)
    resumed = lab.generate("--scheduler", address)
    assert resumed.communicate(timeout=300) and resumed.returncode == 0
    lab.assert_complete(kept)


def test_a_malformed_scheduler_address_is_explained(tmp_path):
    pytest.importorskip("distributed")
    with pytest.raises(coco_ros.CocoError, match="no Dask scheduler answers"):
        coco_ros.generate(DETOUR, tmp_path, scheduler="pigeon://127.0.0.1:1")
