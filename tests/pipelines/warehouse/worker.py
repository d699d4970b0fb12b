"""Imports the pipeline once, then forks a process for each run that a line of JSON asks for."""

import itertools
import json
import os
import re
import resource
import signal
import sys
import threading
import time
import traceback
from pathlib import Path

import numba  # noqa: F401 - a run imports these late, and each fork would do so again
import pyarrow.dataset  # noqa: F401
import scipy.optimize  # noqa: F401

from pipelines.common.errors import user_message
from pipelines.common.periods import Quarter
from pipelines.common.process import tune_process
from pipelines.publishing.decisions import approve, rebuild, withdraw
from pipelines.publishing.publish import Request, publish
from pipelines.settings.project import load_settings
from pipelines.stages.code import code_version
from pipelines.stages.lists import period_build

ACTIONS = {
    "publish": lambda *which: publish(period_build(*which), Request(reports=False)),
    "run": lambda *which: publish(period_build(*which)),
    "draft": lambda *which: publish(period_build(*which), Request(draft=True)),
    "approve": lambda *which: approve(*which, "an approver"),
    "withdraw": lambda *which: withdraw(*which, "an approver", "A mistake."),
    "rebuild": lambda settings, _: rebuild(settings),
}


def kill_at_step(number, report):
    """Before the `number`th rename that adds, replaces or removes something outside scratch."""
    steps = itertools.count(1)

    def hook(event, arguments):
        is_seen = event == "os.rename" and any(".aside-" not in str(p) for p in arguments[:2])
        if is_seen and next(steps) == number:
            report(str(arguments[1]))
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)


def kill_once_written(root, name):
    """As soon as a file of this name appears in a scratch folder."""
    while not any(root.glob(f".aside-*/{name}")):
        time.sleep(0.001)
    os.kill(os.getpid(), signal.SIGKILL)


def kill_before_next_rename(root, survived, report):
    """At the first rename whose target is not yet in `survived`."""

    def hook(event, arguments):
        if event != "os.rename":
            return
        source, target = map(Path, arguments[:2])
        place = re.sub(r"\.aside-\w+/|/[0-9a-f]{20}$", "", target.relative_to(root).as_posix())
        place = "discarded" if target.name == "discarded" else place
        if place not in survived:
            if target.suffix == ".json":  # written last in its folder: leave the rest half-written
                for path in source.parent.glob("*.parquet"):
                    os.truncate(path, path.stat().st_size // 2)
            report(place)
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)


def run(request, quarter, pipe):
    def report(text):
        os.write(pipe, text.encode())

    settings = load_settings(request["config"])
    if "survived" in request:
        kill_before_next_rename(settings.root, request["survived"], report)
    if name := request.get("kill_once_written"):
        threading.Thread(target=kill_once_written, args=(settings.root, name), daemon=True).start()
    if "kill_at" in request:
        kill_at_step(request["kill_at"], report)
    if size := request.get("largest_file"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
    if request.get("die_at_limit"):
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    try:
        ACTIONS[request.get("action", "publish")](settings, Quarter.parse(quarter))
    except Exception as error:
        message = user_message(error)
        report(message or traceback.format_exc())
        return 1 if message else 2
    return 0


def start(request, quarter):
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            os._exit(run(request, quarter, writing))
        finally:
            os._exit(3)
    os.close(writing)
    return child, reading


def finish(child, reading):
    with open(reading) as pipe:
        said = pipe.read()
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), said


if __name__ == "__main__":
    tune_process()
    code_version()
    for line in sys.stdin:
        request = json.loads(line)
        children = [start(request, quarter) for quarter in request["quarters"]]
        print(json.dumps([finish(*child) for child in children]), flush=True)
