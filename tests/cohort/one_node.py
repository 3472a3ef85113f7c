"""A real SLURM of one node, in a network namespace of its own that has only loopback."""

import os
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import pytest

PROGRAMS = ("unshare", "nsenter", "ip", "mungekey", "munged", "slurmctld", "slurmd", "sbatch")
SETTINGS = """\
ClusterName=one
SlurmctldHost={host}(127.0.0.1)
AuthInfo=socket={folder}/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
DefMemPerCPU=1000
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherFrequency=task=1
JobAcctGatherParams=OverMemoryKill
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES
PartitionName=short Nodes=ALL MaxTime=1
PartitionName=shut Nodes=ALL State=DOWN
"""


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


@dataclass
class Node:
    prefix: list
    environment: dict

    def start(self, *command, **options):
        return subprocess.Popen([*self.prefix, *map(str, command)], env=self.environment, **options)

    def run(self, *command, **options):
        return subprocess.run(
            [*self.prefix, *map(str, command)],
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=300,
            **options,
        )

    def jobs(self, states="PENDING,RUNNING"):
        return self.run("squeue", "-h", "-o", "%i", "-t", states).stdout.split()


@contextmanager
def one_node(folder):
    if missing := [name for name in PROGRAMS if not shutil.which(name)]:
        pytest.skip(f"SLURM cannot start without {missing[0]}")
    if os.geteuid() or subprocess.run(["unshare", "--net", "true"]).returncode:
        pytest.skip("SLURM cannot start without root, and a network namespace")
    host = socket.gethostname().partition(".")[0]
    (folder / "slurm.conf").write_text(SETTINGS.format(host=host, folder=folder))
    with ExitStack() as stack:

        def keep(process):
            stack.callback(process.wait)
            stack.callback(process.terminate)
            return process

        holder = keep(subprocess.Popen(["unshare", "--net", "sleep", "infinity"]))
        namespace = f"/proc/{holder.pid}/ns/net"
        wait_for(lambda: os.stat(namespace).st_ino != os.stat("/proc/self/ns/net").st_ino)  # noqa: PTH116
        environment = os.environ | {"SLURM_CONF": str(folder / "slurm.conf")}
        node = Node(["nsenter", f"--net={namespace}"], environment)
        node.run("ip", "link", "set", "lo", "up", check=True)
        # With 127.0.0.1 alone, glibc takes IPv4 for unconfigured, and resolves no name.
        node.run("ip", "address", "add", "127.0.0.2/8", "dev", "lo", check=True)
        node.run("mungekey", "--create", f"--keyfile={folder}/munge.key", check=True)
        log = stack.enter_context((folder / "daemons.log").open("w"))
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munge = ("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        keep(node.start(*munge, stderr=log))
        wait_for((folder / "munge.socket").exists)
        for daemon in ("slurmctld", "slurmd"):
            keep(node.start(daemon, "-D", stdout=log, stderr=log))
        try:
            wait_for(lambda: "idle" in node.run("sinfo", "-h", "-o", "%t").stdout, 40)
        except AssertionError:
            pytest.skip(f"SLURM did not start: {(folder / 'daemons.log').read_text()[-300:]}")
        yield node
