"""A private two-node Slurm, in a network namespace that has nothing but loopback.

It has its own munged, key, config, state and ports, so it cannot reach a site's Slurm. The
namespace is needed because srun listens on every address, whatever slurm.conf says.
"""

import getpass
import os
import re
import shlex
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

NODES = ("n1", "n2")
PROGRAMS = "munged slurmctld slurmd sbatch srun squeue sinfo scancel scontrol ip ss unshare nsenter"
CONFIG = """\
ClusterName=sparc2d
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=16820
SlurmUser={user}
SlurmdUser={user}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={folder}/munge.socket
ProctrackType=proctrack/linuxproc
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0
ReturnToService=2
MinJobAge=3600
MailProg=/bin/true
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool/%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/%n.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/%n.log
NodeName=DEFAULT CPUs={cpus} RealMemory=8000
NodeName=n[1-2] NodeHostname=localhost NodeAddr=127.0.0.1 Port=[16821-16822]
PartitionName=other Nodes=ALL Default=YES
PartitionName=main Nodes=ALL LLN=YES
"""
# getaddrinfo resolves nothing until there is an address besides 127.0.0.1.
LOOPBACK = "ip link set lo up && ip addr add 127.0.0.2/8 dev lo && hostname localhost"


@dataclass(frozen=True)
class SlurmJob:
    id: str
    state: str
    partition: str
    cpus: int
    memory_MB: int
    minutes: int
    start: str
    end: str
    rule: str  # or the group's name


def wait_for(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.1)
    return found


@contextmanager
def private_slurm(environment, cpus_per_node=4):
    with ExitStack() as stack:
        # Not pytest's tmp_path: the path of a socket must be short.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        cluster = Cluster(folder, environment)
        stack.callback(cluster.stop)
        cluster.start(cpus_per_node)
        yield cluster


class Cluster:
    def __init__(self, folder, environment):
        self.folder, self.started, self.namespace, self.enter = folder, [], None, []
        theirs = ("SLURM_", "SBATCH_", "SRUN_", "SQUEUE_", "SINFO_", "SCANCEL_", "SNAKEMAKE_")
        self.path = f"{environment['PATH']}:/usr/sbin:/sbin"
        self.environment = {k: v for k, v in environment.items() if not k.startswith(theirs)} | {
            "SLURM_CONF": str(folder / "slurm.conf"),
            "PATH": f"{folder}/bin:{self.path}",
        }

    def start(self, cpus_per_node):
        if missing := [p for p in PROGRAMS.split() if not shutil.which(p, path=self.path)]:
            raise RuntimeError(
                f"this test needs Slurm, but {', '.join(missing)} cannot be found; on Debian, "
                "apt-get install slurmctld slurmd slurm-client munge iproute2"
            )
        self._write_files(cpus_per_node)
        self._make_namespace()
        folder = self.folder
        files = (f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "log", "seed"))
        self._daemon("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        try:
            wait_for((folder / "munge.socket").exists, "munged")
            self._daemon("slurmctld", "-D")
            for node in NODES:
                self._daemon("slurmd", "-D", "-N", node)
            idle = ("sinfo", "--noheader", "--Node", "--partition=main", "--format=%t")
            wait_for(lambda: self.run(*idle, check=False).split() == ["idle"] * 2, "idle nodes")
        except TimeoutError as error:
            raise RuntimeError(f"{error}:\n{(folder / 'daemons.out').read_text()}") from None

    def _write_files(self, cpus):
        folder = self.folder
        for name in ("bin", "state", *(f"spool/{node}" for node in NODES)):
            (folder / name).mkdir(parents=True)
        config = CONFIG.format(folder=folder, user=getpass.getuser(), cpus=cpus)
        (folder / "slurm.conf").write_text(config)
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        # The jobstep plugin drops SLURM_CONF, which would send srun to the site's controller.
        config, srun = self.environment["SLURM_CONF"], shutil.which("srun", path=self.path)
        (folder / "bin" / "srun").write_text(
            f'#!/bin/sh\nSLURM_CONF={shlex.quote(config)} exec {shlex.quote(srun)} "$@"\n'
        )
        (folder / "bin" / "srun").chmod(0o755)

    def _make_namespace(self):
        root = os.geteuid() == 0
        as_user = [] if root else ["--user", "--map-current-user", "--keep-caps"]
        holder = self.spawn(
            *("unshare", *as_user, "--net", "--uts", "sh", "-c"),
            f"{LOOPBACK} && echo ready && exec cat",
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        if (answer := holder.stdout.readline()) != "ready\n":
            raise RuntimeError(f"this test needs root or user namespaces: {answer}")
        self.namespace = Path(f"/proc/{holder.pid}/ns/net").readlink()
        assert self.namespace != Path("/proc/self/ns/net").readlink()
        as_user = [] if root else ["--user", "--preserve-credentials"]
        self.enter = ["nsenter", f"--target={holder.pid}", *as_user, "--net", "--uts"]

    def _daemon(self, *command):
        with (self.folder / "daemons.out").open("a") as out:
            self.spawn(*command, stdin=subprocess.DEVNULL, stdout=out, stderr=out, cwd=self.folder)

    def spawn(self, *command, **options):
        process = subprocess.Popen(
            [*self.enter, *command], env=self.environment, text=True, **options
        )
        self.started.append(process)
        return process

    def run(self, *command, check=True):
        assert self.enter, "no command may run outside the namespace"
        done = subprocess.run(
            [*self.enter, *command],
            env=self.environment,
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=60,
        )
        assert not check or done.returncode == 0, done.stderr
        return done.stdout

    def jobs(self):
        table = self.run("squeue", "-h", "--states=all", "-Si", "-o%i|%T|%P|%C|%m|%l|%S|%e|%k")
        jobs = []
        for line in table.splitlines():
            number, state, partition, cpus, memory, limit, start, end, comment = line.split("|", 8)
            sizes = int(cpus), int(memory.removesuffix("M")), int(limit.removesuffix(":00"))
            jobs.append(
                SlurmJob(number, state, partition, *sizes, start, end, comment.split("_")[1])
            )
        return jobs

    def script(self, job):
        return self.run("scontrol", "write", "batch_script", job.id, "-")

    def allocations(self):
        """The node of every job that ran, by job id, from the controller's log."""
        log = (self.folder / "slurmctld.log").read_text()
        started = r"(?:Allocate|Started) JobId=(\d+) (?:NodeList=|in \w+ on )(\w+)"
        return dict(re.findall(started, log))

    def held_s(self):
        """How long each job held its cores, by job id. The log is finer than squeue's seconds."""
        log, spans = (self.folder / "slurmctld.log").read_text(), {}
        event = r"(?m)^\[(\S+)\] .*(?:Allocate|Started|_job_complete:) JobId=(\d+) "
        for stamp, job in re.findall(event, log):
            spans.setdefault(job, []).append(datetime.fromisoformat(stamp))
        return {job: (max(times) - min(times)).total_seconds() for job, times in spans.items()}

    def listening(self):
        return [line.split()[4] for line in self.run("ss", "-Hlntu").splitlines()]

    def processes(self):
        """Command lines by pid. Whatever is in the namespace descends from what we started."""
        found = {}
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if (process / "ns" / "net").readlink() == self.namespace:
                    found[int(process.name)] = (process / "cmdline").read_text().replace("\0", " ")
        return found

    def stop(self):
        holder, others = self.started[:1], self.started[1:]
        for process in reversed(others):
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(10)

        def emptied():  # of jobs, whose slurmstepd outlives its slurmd
            left = self.processes().keys() - {process.pid for process in holder}
            for pid in left:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            return not left

        try:
            wait_for(emptied, "the cluster's processes to end")
        finally:
            # The holder goes last: after it, a stranger's namespace could reuse our number.
            for process in others + holder:
                process.kill()
                process.communicate()
