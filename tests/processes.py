"""Commands in the background, and whether they leave anything behind."""

import os
import signal
import subprocess
from contextlib import suppress

import psutil
from support import wait_for


class Background:
    def __init__(self, command, log, **environment):
        self._log = log
        with log.open("w") as file:
            self.process = subprocess.Popen(
                list(map(str, command)),
                stdout=file,
                stderr=file,
                env=os.environ | environment,
                # As a terminal starts a job, whatever started the tests.
                process_group=0,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.family():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()

    @property
    def output(self):
        return self._log.read_text()

    def family(self):
        if self.process.poll() is not None:
            return []
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children(recursive=True)]

    def wait_for(self, text, times=1):
        wait_for(lambda: self.output.count(text) >= times or self.process.poll() is not None)
        assert self.output.count(text) >= times, self.output

    def stop(self, how=signal.SIGTERM):
        """The exit code, once the process and all that it started have gone."""
        family = self.family()
        (os.killpg if how == signal.SIGINT else os.kill)(self.process.pid, how)
        code = self.process.wait(120)
        wait_for(lambda: not any(map(_is_alive, family)), 60)
        return code


def _is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
