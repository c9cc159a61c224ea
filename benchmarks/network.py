"""Hosts in network namespaces of their own, joined by a switch that can delay, lose and cut.

The switch is a thread that carries packets between TUN devices, so it needs no traffic control in
the kernel. No host has a route to the real network, and all vanish with their processes.
"""

import fcntl
import os
import random
import select
import socket
import struct
import subprocess
import sys
import threading
import time
from collections import Counter, deque
from pathlib import Path
from typing import Self

_TUNSETIFF, _TUN_WITHOUT_HEADER = 0x400454CA, 0x1001
_INSIDE = "MOLSWEEP_SOAK_NAMESPACE"


def leave_the_real_network() -> None:
    """Start this program again, as root of new user and network namespaces."""
    if os.environ.get(_INSIDE) != str(Path("/proc/self/ns/user").readlink()):
        mark = f'export {_INSIDE}="$(readlink /proc/self/ns/user)"; ip link set lo up; exec "$@"'
        command = ["unshare", "--map-root-user", "--net", "sh", "-ec", mark, "sh"]
        os.execvp("unshare", [*command, sys.executable, *sys.orig_argv[1:]])


class Host:
    def __init__(self, name: str, address: str, hidden: Path | None) -> None:
        """The folder `hidden` is empty on this host, as if it were on another machine's disk."""
        self.name, self.address = name, address
        holder = ["unshare", "--net", "--mount", "--uts", "sh", "-c", "echo; exec cat"]
        self._holder = subprocess.Popen(holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self._holder.stdout and self._holder.stdout.readline()
        pid = str(self._holder.pid)
        self.prefix = ("nsenter", "--target", pid, "--net", "--mount", "--uts")
        """What to put before a command, to run it on this host."""
        self.wire = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(self.wire, _TUNSETIFF, struct.pack("16sH22x", b"wire", _TUN_WITHOUT_HEADER))
        subprocess.run(["ip", "link", "set", "dev", "wire", "netns", pid], check=True)
        for command in (
            ("hostname", name),
            ("ip", "link", "set", "dev", "lo", "up"),
            ("ip", "address", "add", f"{address}/24", "dev", "wire"),
            ("ip", "link", "set", "dev", "wire", "up"),
            *([("mount", "-t", "tmpfs", "tmpfs", str(hidden))] if hidden else []),
        ):
            subprocess.run([*self.prefix, *command], check=True)

    def close(self) -> None:
        self._holder.communicate()
        os.close(self.wire)


class Network:
    def __init__(self, hidden: dict[str, Path | None], seed: int) -> None:
        """Makes a host for each name in `hidden`."""
        self.hosts = {
            name: Host(name, f"10.0.0.{i}", folder)
            for i, (name, folder) in enumerate(hidden.items(), start=1)
        }
        self.delay = self.loss = 0.0
        self.cut: set[str] = set()
        """The hosts whose packets vanish, with no error to tell either end."""
        self.packets: Counter[str] = Counter()
        self._random, self._is_open = random.Random(seed), True
        self._thread = threading.Thread(target=self._switch, daemon=True)
        self._thread.start()

    def heal(self) -> None:
        self.delay, self.loss, self.cut = 0.0, 0.0, set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._is_open = False
        self._thread.join()
        for host in self.hosts.values():
            host.close()

    def _switch(self) -> None:
        by_wire = {host.wire: host for host in self.hosts.values()}
        by_address = {socket.inet_aton(host.address): host for host in self.hosts.values()}
        travelling: deque[tuple[float, int, bytes]] = deque()
        while self._is_open:
            wait = max(travelling[0][0] - time.monotonic(), 0) if travelling else 0.1
            for wire in select.select(list(by_wire), [], [], wait)[0]:
                packet = os.read(wire, 1 << 16)
                if packet[0] >> 4 != 4 or not (target := by_address.get(packet[16:20])):
                    continue
                if self.cut & {by_wire[wire].name, target.name}:
                    self.packets["cut"] += 1
                elif self._random.random() < self.loss:
                    self.packets["lost"] += 1
                else:
                    self.packets["delayed" if self.delay else "carried"] += 1
                    travelling.append((time.monotonic() + self.delay, target.wire, packet))
            while travelling and travelling[0][0] <= time.monotonic():
                os.write(*travelling.popleft()[1:])
