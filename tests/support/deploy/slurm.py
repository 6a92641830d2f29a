"""Slurm for tests: a stand-in for srun, and a real one-host cluster."""

import os

PLAIN_SRUN = """#!/bin/bash
while [[ $1 == --* ]]; do
    [[ $1 == --ntasks=* ]] && tasks=${1#*=}
    shift
done
for ((rank = 0; rank < tasks; rank++)); do
    SLURM_PROCID=$rank "$@" &
done
wait
"""

SETTINGS = """
ClusterName=lab
SlurmctldHost=lab({address})
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SlurmdParameters=config_overrides
MailProg=/bin/true
NodeName=lab NodeAddr={address} CPUs=4
PartitionName=all Nodes=lab Default=YES
"""

# The host's name resolves to loopback, as Debian has it.
BOOT = """
folder=$1; shift
hostname lab
printf '127.0.0.1 localhost\\n127.0.1.1 lab\\n' > "$folder/hosts"
mount -n --bind "$folder/hosts" /etc/hosts
export SLURM_CONF=$folder/slurm.conf PATH=$PATH:/usr/sbin
munged --force --socket "$folder/munge.socket" --key-file "$folder/munge.key" \\
    --pid-file "$folder/munge.pid" --log-file "$folder/munge.log" --seed-file "$folder/munge.seed"
slurmctld
slurmd
until sinfo --noheader --states=idle | grep -q lab; do sleep 0.2; done
"$@"
"""


def one_host_slurm(folder, address):
    """What to put before a command to give it a cluster, whose daemons end with it."""
    (folder / "spool").mkdir(parents=True)
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # none is used, or looked for
    (folder / "slurm.conf").write_text(SETTINGS.format(folder=folder, address=address))
    (folder / "munge.key").touch(mode=0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    apart = ["unshare", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]
    return [*apart, "bash", "-ec", BOOT, "bash", folder]
