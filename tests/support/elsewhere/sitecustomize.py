"""On the path, it hides what Windows lacks, and what is not installed there, from every process."""

import os
import signal
import socket
import sys
import warnings

# The standard library has its own ways on Windows, so it is given these before they go.
for module in ("asyncio", "multiprocessing.popen_spawn_posix", "subprocess"):
    __import__(module)

for module in ("fcntl", "resource", "termios", "pwd", "grp", "uvloop", "mininet", "os_ken", "ndn"):
    sys.modules[module] = None
for owner, names in {
    os: "pread preadv pwrite fork sysconf sched_getaffinity geteuid getuid killpg setsid",
    signal: "SIGHUP SIGPIPE SIGKILL SIGSTOP SIGUSR1",
    socket: "AF_UNIX",
}.items():
    for name in names.split():
        vars(owner).pop(name, None)

# With PYTHONWARNDEFAULTENCODING, text in the machine's own code page is an error in our code.
warnings.filterwarnings("error", category=EncodingWarning, module="forecache")
