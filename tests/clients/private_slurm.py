"""A four-node Slurm on loopback, in a network namespace of its own. It needs root."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from support import eventually, run

CONFIGURATION = """\
ClusterName=private
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmctldPidFile={folder}/controller.pid
SlurmdSpoolDir={folder}/%n.spool
SlurmdPidFile={folder}/%n.pid
SlurmdLogFile={folder}/%n.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0
SlurmdParameters=config_overrides
TopologyPlugin=topology/tree
NodeName=n[1-4] NodeHostname={host} NodeAddr=127.0.0.1 Port=[17001-17004] CPUs=4
PartitionName=all Nodes=n[1-4] Default=YES State=UP
"""
# The leaves interleave, so that the order of the hosts tells nothing of the switches.
TOPOLOGY = """\
SwitchName=odd Nodes=n[1,3]
SwitchName=even Nodes=n[2,4]
SwitchName=top Switches=odd,even
"""
NETWORK = "ip link set lo up && ip address add 127.0.0.2/8 dev lo && echo up && exec cat"


class Slurm:
    def __init__(self, folder, holder):
        self.folder, self.topology = folder, folder / "topology.conf"
        self.enter = ["nsenter", f"--net=/proc/{holder}/ns/net"]

    def environment(self):
        own = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM", "SRUN", "SBATCH"))}
        path = f"{Path(sys.executable).parent}:{own['PATH']}:/usr/sbin"
        return own | {"SLURM_CONF": str(self.folder / "slurm.conf"), "PATH": path}

    def run(self, *command, **options):
        return run(*self.enter, *command, env=self.environment(), **options)

    @contextlib.contextmanager
    def daemon(self, *command):
        with open(self.folder / "daemons.log", "a") as log:
            process = subprocess.Popen(
                [*self.enter, *command], env=self.environment(), stdout=log, stderr=log
            )
        try:
            yield
        finally:
            process.terminate()
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def is_idle(self):
        return self.run("sinfo", "-h", "-o", "%t %D", status=None).stdout.split() == ["idle", "4"]

    def cancel_jobs(self):
        self.run("scancel", "--partition=all", status=None)
        eventually(lambda: not self.run("squeue", "-h", status=None).stdout)


@contextlib.contextmanager
def started():
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm")))
        folder.chmod(0o755)  # munged insists that all can reach its socket
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        holder = stack.enter_context(
            subprocess.Popen(["unshare", "--net", "sh", "-c", NETWORK], **pipes)
        )
        assert holder.stdout.readline() == "up\n", "no network namespace could be made"
        slurm, host = Slurm(folder, holder.pid), socket.gethostname().partition(".")[0]
        (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder))
        slurm.topology.write_text(TOPOLOGY)
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        flags = [f"--{flag}={folder}/munge.{suffix}" for flag, suffix in files.items()]
        stack.enter_context(slurm.daemon("munged", "--foreground", *flags))
        eventually((folder / "munge.socket").exists)
        stack.enter_context(slurm.daemon("slurmctld", "-D", "-i"))
        for node in "n1", "n2", "n3", "n4":
            stack.enter_context(slurm.daemon("slurmd", "-D", "-N", node))
        eventually(slurm.is_idle)
        stack.callback(slurm.cancel_jobs)
        yield slurm
