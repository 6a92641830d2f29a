"""The script that waits for a run on Kubernetes, and copies its record out.

`kubectl wait` takes one condition, so it would sit out a Job that has failed or cannot start.
"""

from collections.abc import Iterable

SCRIPT = r"""#!/bin/sh
# Written by `dualcast deploy kubernetes`. Waits for the run to end, and copies its record here.
# It can be stopped and run again. Exit status: 0 finished, 1 failed or stuck, 2 cannot begin.
set -u
cd "$(dirname "$0")" || exit 2
run=@INSTANCE@ claims="@CLAIMS@" limit=${START_SECONDS:-600}
own=app.kubernetes.io/instance=$run
broker=$own,app.kubernetes.io/component=broker

for claim in $claims; do
    [ ! -e "$claim" ] || { echo "$claim/ is here already. Move it away first." >&2; exit 2; }
done
kubectl get "job/$run-broker" >/dev/null || exit 2

job_states() {
    kubectl get jobs -l "$own" -o 'jsonpath={range .items[*]}{.metadata.name}{" "}
        {.status.conditions[?(@.status=="True")].type}{";"}{end}' | tr -d '\n' | tr ';' '\n'
}
has() { echo "$jobs" | grep -Eq "^$run-($1) .*$2"; }

status= shown= seen=$(date +%s)
while :; do
    jobs=$(job_states)
    if has broker Complete; then
        status=0 && break
    elif has 'broker|topology|node' Failed; then
        status=1 why="A Job has failed." && break
    fi
    pods=$(kubectl get pods -l "$own" --no-headers | awk '{print $3}' | sort | uniq -c | xargs)
    [ "$pods" = "$shown" ] || echo "Pods: ${pods:-none}"
    shown=$pods
    if [ -n "$(kubectl get pods -l "$broker" --field-selector status.phase=Running -o name)" ]; then
        seen=$(date +%s)
    elif [ $(($(date +%s) - seen)) -ge "$limit" ]; then
        status=1 why="No broker has been running for $limit s (START_SECONDS)." && break
    fi
    sleep 2
done

failed=$(kubectl get pods -l "$own" --field-selector status.phase=Failed -o name)
for pod in $failed; do
    echo "== $pod"
    kubectl logs "$pod" ||
        kubectl get "$pod" -o 'jsonpath={.status.containerStatuses[*].state.terminated.message}'
done >failed-pods.log 2>&1
if [ "$status" != 0 ]; then
    kubectl get jobs,pods,persistentvolumeclaims -l "$own"
    kubectl get events --field-selector type=Warning | grep "$run" | tail -n 10
    tail -n 30 failed-pods.log
    echo "$why The logs of failed pods are in failed-pods.log, and nothing is deleted." >&2
    has broker Failed || exit 1 # a record is not copied while it may be written
fi

kubectl apply -f fetch.yaml || exit 1
trap 'kubectl delete --wait=false -f fetch.yaml' EXIT
kubectl wait --for=condition=ready --timeout="${limit}s" "pod/$run-fetch" || exit 1
for claim in $claims; do
    rm -rf "$claim.part"
    kubectl cp "$run-fetch:/srv/$claim" "$claim.part" || exit 1
done
for claim in $claims; do
    mv "$claim.part" "$claim" || exit 1
done
exit "$status"
"""


def script(instance: str, claims: Iterable[str]) -> str:
    return SCRIPT.replace("@INSTANCE@", instance).replace("@CLAIMS@", " ".join(claims))
