"""A real SLURM in a temporary folder and a network namespace of its own."""

import contextlib
import os
import socket
import subprocess
import tempfile
from pathlib import Path

from harness import wait_until


def configuration(folder):
    host = socket.gethostname().split(".")[0]
    settings = {
        "ClusterName": "private",
        "SlurmctldHost": f"{host}(127.0.0.1)",
        "SlurmUser": "root",
        # A short life for credentials lets a requeued task start again within seconds.
        "AuthInfo": f"socket={folder}/munge.sock,cred_expire=5",
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "StateSaveLocation": folder / "state",
        "SlurmdSpoolDir": folder / "spool",
        "SlurmctldPidFile": folder / "slurmctld.pid",
        "SlurmdPidFile": folder / "slurmd.pid",
        "ProctrackType": "proctrack/linuxproc",
        "MailProg": "/bin/true",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SlurmdParameters": "config_overrides",
        "SchedulerParameters": "sched_interval=1,batch_sched_delay=0",
        "KillWait": 10,
        "GresTypes": "gpu",
        "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs=20 RealMemory=8000 Gres=gpu:4",
        "PartitionName": "gpu Nodes=ALL Default=YES State=UP",
    }
    return "".join(f"{key}={value}\n" for key, value in settings.items())


class Cluster:
    def __init__(self, folder, holder):
        self.enter = ["nsenter", f"--net=/proc/{holder}/ns/net"]
        self.environment = {**os.environ, "SLURM_CONF": str(folder / "slurm.conf")}

    def __call__(self, *words, check=True):
        words = [*self.enter, *map(str, words)]
        result = subprocess.run(words, env=self.environment, capture_output=True, text=True)
        assert result.returncode == 0 or not check, result.stderr
        return result.stdout.strip()

    def queue(self):
        return self("squeue", "--noheader", "--array", "--format=%i").split()


@contextlib.contextmanager
def private_slurm():
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        log = stack.enter_context(open(folder / "daemons.log", "w"))

        def daemon(*words, **options):
            process = subprocess.Popen(list(map(str, words)), stdout=log, stderr=log, **options)
            stack.callback(process.wait)
            stack.callback(process.terminate)
            return process

        holder = daemon("unshare", "--net", "sleep", "infinity")
        own = os.readlink("/proc/self/ns/net")
        wait_until(lambda: os.readlink(f"/proc/{holder.pid}/ns/net") != own)
        cluster = Cluster(folder, holder.pid)
        cluster("ip", "link", "set", "lo", "up")
        cluster("ip", "addr", "add", "127.0.0.2/8", "dev", "lo")

        for name in ("state", "spool"):
            (folder / name).mkdir()
        for index in range(4):
            cluster("mknod", folder / f"gpu{index}", "c", 1, 3)
        (folder / "gres.conf").write_text(f"Name=gpu File={folder}/gpu[0-3]\n")
        (folder / "slurm.conf").write_text(configuration(folder))
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
        daemon("munged", "--foreground", "--force", f"--socket={folder}/munge.sock", *files)
        wait_until((folder / "munge.sock").exists)
        for name in ("slurmctld", "slurmd"):
            daemon(*cluster.enter, name, "-D", env=cluster.environment)
        wait_until(lambda: cluster("sinfo", "--noheader", "--format=%T", check=False) == "idle")
        try:
            yield cluster
        finally:
            for job in cluster.queue():
                cluster("scancel", job, check=False)
            wait_until(lambda: not cluster.queue(), nap=0.2)
