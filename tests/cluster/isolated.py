"""Run a command in a network namespace that has loopback and nothing else.

Beam's job server, its harness services and Prism listen on every interface, without
authentication, and have no setting against it.

    python -m tests.cluster.isolated COMMAND...
"""

import fcntl
import os
import socket
import struct
import subprocess
import sys

import psutil

from tests.cluster import services

_SET_FLAGS, _UP = 0x8914, 0x1
_UNSHARE = ["unshare", "--net", "--map-root-user"]


def is_isolated():
    """Interfaces that are down do not count: some kernels put tunnels in every namespace."""
    states = psutil.net_if_stats()
    return {name for name in states if "up" in states[name].flags.split(",")} <= {"lo"}


def main(command):
    if command[0] == "--inside":
        with socket.socket() as control:
            fcntl.ioctl(control, _SET_FLAGS, struct.pack("16sH22x", b"lo", _UP))
        environment = {n: v for n, v in os.environ.items() if not n.lower().endswith("_proxy")}
        os.execvpe(command[1], command[1:], environment)
    services.fetch()  # while online
    if is_isolated():
        return subprocess.call(command)
    try:
        subprocess.run([*_UNSHARE, "true"], check=True)
    except (OSError, subprocess.CalledProcessError):
        sys.exit("This needs Linux and `unshare --net`, or a container with --network none.")
    os.execvp("unshare", [*_UNSHARE, sys.executable, "-m", __spec__.name, "--inside", *command])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
