"""A Slurm batch script: the broker and topology service on the first host, and tasks for nodes."""

import shlex
from pathlib import Path

from dualcast.lab.deployment import programs
from dualcast.lab.deployment.bundle import SCENARIO, Bundle

SCRIPT = r"""#!/bin/bash
# Written by `dualcast deploy slurm`. Submit it from this folder, which every host must see,
# with dualcast on the PATH: sbatch run.sbatch
# From another host, follow it with `dualcast status record`, and with no other SQLite program.
#SBATCH --job-name={name}
#SBATCH --ntasks={tasks}
#SBATCH --output=slurm-%j.log
#SBATCH --requeue
set -u
if [[ ! -f scenario/{scenario} ]]; then
    echo "Submit run.sbatch from its own folder." >&2
    exit 2
fi

# Run a command again if it dies; not after bad input (2) or an interruption (130).
restarting() {{
    local left status
    for ((left = {restarts}; left >= 0; left--)); do
        "$@"
        status=$?
        case $status in 0 | 2 | 130) break ;; esac
    done
    return "$status"
}}
export -f restarting

# Many systems give a host's own name a loopback address, which the others could not dial.
host=${{BROKER_HOST:-$(hostname)}}
read -r address _ < <(getent ahosts "$host")
if [[ -z ${{BROKER_HOST:-}} && ${{address:-::1}} =~ ^(127\.|::1$) ]]; then
    read -r address _ < <(hostname -I)
fi
port=${{BROKER_PORT:-$((20000 + SLURM_JOB_ID % 10000))}}
export DUALCAST_BROKER="[${{address:-$host}}]:$port"
export DUALCAST_KEYS=keys DUALCAST_PATIENCE={patience}

restarting dualcast topology &
srun --ntasks={tasks} --label --kill-on-bad-exit=0 --wait=0 --export=ALL \
    bash -c 'restarting dualcast node "$@"' node {options}&

# The job ends with the broker's status, and Slurm then ends whatever is left.
restarting dualcast broker scenario/{scenario} --resume record \
    --bind "$DUALCAST_BROKER" --linger {linger} || exit
for _ in {{1..100}}; do
    [[ $(jobs -r) ]] || break
    sleep 0.1
done
"""


def write(bundle: Bundle, folder: Path, image: str) -> list[str]:
    options = bundle.code_at("scenario") | ({"out": "private"} if bundle.scenario.private else {})
    options |= programs.by_rank(bundle)
    script = SCRIPT.format(
        name=bundle.name,
        tasks=len(bundle.shards),
        scenario=SCENARIO,
        restarts=programs.most_restarts(bundle),
        patience=programs.patience(bundle),
        options="".join(f"--{name} {shlex.quote(text)} " for name, text in options.items()),
        linger=programs.LINGER,
    )
    (folder / "run.sbatch").write_text(script, "utf-8", newline="\n")
    return ["sbatch --wait run.sbatch"]
