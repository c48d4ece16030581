"""Takes away what Windows lacks, in every Python that has this folder on its path."""

import os
import select
import signal
import socket
import subprocess
import sys

MISSING = {
    signal: "SIGUSR1 SIGUSR2 SIGHUP SIGPIPE SIGTSTP SIGSTOP SIGALRM SIGCHLD SIG_BLOCK pthread_sigmask alarm",
    os: "sched_getaffinity getuid geteuid killpg setsid getsid getpgid getpgrp ctermid fork "
    "O_DIRECTORY O_TMPFILE",
    socket: "AF_UNIX MSG_WAITALL socketpair",
    select: "poll epoll",
}
KILL = signal.SIGKILL

for module, names in MISSING.items():
    for name in names.split():
        vars(module).pop(name, None)
del signal.SIGKILL
sys.modules.update(dict.fromkeys(["fcntl", "resource", "pwd", "grp", "termios"]))
os.supports_fd.clear()
os.getppid = lambda: 1  # In a virtual environment on Windows, the parent is a launcher.
subprocess._PopenSelector = subprocess.selectors.SelectSelector


class Popen(subprocess.Popen):
    def __init__(self, *arguments, **settings):
        assert not {"pass_fds", "process_group", "preexec_fn", "start_new_session"} & settings.keys()
        super().__init__(*arguments, **settings)

    def kill(self):
        self.send_signal(KILL)


def refuse_ports(event, arguments):
    assert event not in ("socket.bind", "socket.connect"), "a port was opened"


subprocess.Popen = Popen
sys.addaudithook(refuse_ports)
if "pipes" in sys.argv:
    print("A site's own greeting, in each worker", end="", flush=True)
