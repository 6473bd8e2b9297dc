"""A real Slurm, from Debian's packages: a controller and two nodes, each on a host of its own."""

import os
import re
import shlex
from pathlib import Path

from tests.hosts import HEAD, linked
from tests.ray_support import wait_until

SCRIPT = Path(__file__).parents[2] / "deploy" / "slurm.sbatch"
NODES = ("node1", "node2")
# Slurm also shows many passing states, such as SIGNALING while it warns a job of its time limit.
FINAL_STATES = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL", "OUT_OF_MEMORY")
CONF = f"""
ClusterName=test
SlurmctldHost=control({HEAD})
SlurmUser=root
StateSaveLocation=/run/state
SlurmdSpoolDir=/run/spool
SlurmctldPidFile=/run/slurmctld.pid
SlurmdPidFile=/run/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=node[1-2] CPUs=1 RealMemory=4000
PartitionName=all Nodes=ALL Default=YES State=UP
"""


class Slurm:
    """The hosts share the folder `shared`. What one writes to /tmp or /run, no other sees.

    As on a new Debian machine, a node's own name leads to 127.0.1.1, and only the other hosts know
    its real address. On node1 an IPv6 address comes before even that.
    """

    def __init__(self, new_host, shared):
        self.control, *self.nodes = hosts = linked(new_host, len(NODES))
        names = ("control", *NODES)
        (shared / "slurm.conf").write_text(CONF)
        (shared / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
        (shared / "munge.key").write_bytes(os.urandom(128))
        (shared / "munge.key").chmod(0o600)
        for host, name in zip(hosts, names, strict=True):
            lines = ["127.0.0.1 localhost", *["::1 node1"] * (name == "node1"), f"127.0.1.1 {name}"]
            lines += [f"10.77.0.{n} {other}" for n, other in enumerate(names, 1) if other != name]
            (shared / f"{name}.hosts").write_text("\n".join(lines) + "\n")
            host.env |= {"SLURM_CONF": str(shared / "slurm.conf")}
            host.run(
                f"hostname {name}; mount --bind {name}.hosts /etc/hosts; "
                "mount --bind nsswitch.conf /etc/nsswitch.conf; mount -t tmpfs none /run; "
                "mkdir /run/munge /run/state /run/spool /run/tmp /run/work; chmod 1777 /run/tmp; "
                "mount -t overlay -o lowerdir=/tmp,upperdir=/run/tmp,workdir=/run/work none /tmp",
                cwd=shared,
                private=False,
            )
            files = "--seed-file=/run/munge/seed --log-file=/run/munge/log"
            host.start(f"exec munged -F -f --key-file={shared}/munge.key {files} 2>/run/munge/err")
            host.run("until munge -n >/dev/null 2>&1; do sleep 0.1; done")
            daemon = "slurmctld" if name == "control" else "slurmd"
            host.start(f"exec {daemon} -D >{shared}/{name}.log 2>&1")
        wait_until(lambda: self.run("sinfo -h -o '%D %t' 2>&1 || true") == "2 idle")
        self._idle = [{process.pid for process in node.processes()} for node in self.nodes]

    def run(self, command, **options):
        return self.control.run(command, **options).strip()

    def submit(self, arguments, cwd, options=""):
        """Submit the script to both nodes, and return the job."""
        command = f"sbatch --parsable --nodes=2 {options} {shlex.quote(str(SCRIPT))} {arguments}"
        return Job(self, self.run(command, cwd=cwd), cwd)

    def left_over(self):
        """The processes and Ray's temporary folders that jobs have left on the nodes."""
        found = []
        for node, idle in zip(self.nodes, self._idle, strict=True):
            found += [process for process in node.processes() if process.pid not in idle]
            found += Path(f"/proc/{node.pid}/root/run/tmp").glob("ray*")
        return found

    def calls_to_elsewhere(self):
        """Count the nodes' attempts to reach an IPv4 address that they have no route to."""
        tables = [Path(f"/proc/{node.pid}/net/snmp").read_text().split("\n") for node in self.nodes]
        rows = [
            dict(zip(names.split(), counts.split(), strict=True)) for names, counts, *_ in tables
        ]
        return sum(int(row["OutNoRoutes"]) for row in rows)


class Job:
    """A submitted job. It has the methods of a process that `GatedSweep` uses."""

    def __init__(self, slurm, number, cwd):
        self._slurm, self.number, self._log = slurm, number, cwd / f"slurm-{number}.out"

    def poll(self):
        """The job's state and exit status if it has ended, and else None."""
        shown = self._slurm.run(f"sleep 0.3; scontrol show job {self.number}")
        state, status = re.search(r"(?s)JobState=(\w+).*?ExitCode=(\d+)", shown).groups()
        return (state, int(status)) if state in FINAL_STATES else None

    def wait(self):
        wait_until(self.poll, 400)
        return self.poll()

    def communicate(self):
        return self._log.read_text()
