"""Kubernetes objects: Jobs for the broker and the topology service, an indexed one for nodes."""

import base64
import secrets
from pathlib import Path
from typing import Any

from dualcast.core.errors import InputError
from dualcast.core.transport.keys import FILE, role_of
from dualcast.lab.deployment import collect, programs
from dualcast.lab.deployment.bundle import CODE, Bundle
from dualcast.lab.deployment.notation import to_yaml

Table = dict[str, Any]
Mount = tuple[Table, Table]  # a container's mount and its pod's volume, less their shared name

MOST_IN_CONFIG_MAP = 700_000  # bytes; an object may be 1 MiB, and base64 adds a third
MOST_PROCESSES = 4000  # their keys share one Secret
INDEX = "JOB_COMPLETION_INDEX"
FIELDS = {
    INDEX: "metadata.annotations['batch.kubernetes.io/job-completion-index']",
    "POD_IP": "status.podIP",
}
DOCKERFILE = f"""\
# The scenario's files are too large for a ConfigMap, so they go into the image.
FROM {programs.IMAGE}
COPY --chown={programs.USER} scenario {programs.SCENARIO_DIR}
"""


def needs_own_image(bundle: Bundle) -> bool:
    return sum(map(len, bundle.files.values())) > MOST_IN_CONFIG_MAP


def check(bundle: Bundle, image: str) -> None:
    if needs_own_image(bundle) and not programs.is_pushed(image):
        raise InputError(
            "The scenario's files are too large for a ConfigMap, so they go into an image of "
            "their own. Name it with --image and no digest, as in HOST/my-grid."
        )
    if len(bundle.shards) > MOST_PROCESSES:
        raise InputError(
            f"A Secret holds the keys of {MOST_PROCESSES:,} processes, and this run has "
            f"{len(bundle.shards):,}. Share the nodes among fewer with --processes."
        )


def write(bundle: Bundle, folder: Path, image: str) -> list[str]:
    texts, steps = {}, []
    if needs_own_image(bundle):
        image = programs.tagged_by_content(image, bundle.files)
        texts = {"Dockerfile": DOCKERFILE, ".dockerignore": "*\n!scenario\n"}
        steps = [f"docker build -t {image} .", f"docker push {image}"]
    elif programs.is_pushed(image):
        steps = [f"docker tag {programs.IMAGE} {image}", f"docker push {image}"]
    objects = _Objects(bundle, image)
    (folder / "secrets.yaml").touch(mode=0o600)
    texts |= {
        "secrets.yaml": to_yaml(*objects.secrets(folder / "keys")),
        "run.yaml": to_yaml(*objects.run()),
        "fetch.yaml": to_yaml(objects.fetcher()),
        "collect.sh": collect.script(objects.instance, objects.claims),
    }
    for file, text in texts.items():
        (folder / file).write_text(text, "utf-8", newline="\n")
    return [
        *steps,
        "kubectl create -f secrets.yaml -f run.yaml",
        "sh collect.sh && kubectl delete -f run.yaml -f secrets.yaml",
    ]


class _Objects:
    def __init__(self, bundle: Bundle, image: str) -> None:
        self._bundle, self._image = bundle, image
        # Or what an earlier run has left in the cluster would be taken for this one.
        self.instance = f"{bundle.name}-{secrets.token_hex(3)}"
        self._ranked = "process" if bundle.is_grouped else "node"
        self.in_image = needs_own_image(bundle)
        self.claims = {"record": "ReadWriteOnce"}
        if bundle.scenario.private:
            self.claims["private"] = "ReadWriteMany"
        # A ConfigMap's keys allow few characters, so files are numbered and mounted by path.
        self._keys = {path: f"file-{number}" for number, path in enumerate(bundle.files)}

    def secrets(self, keys: Path) -> list[Table]:
        shards = {
            f"{self._ranked}-{n}": role_of(shard) for n, shard in enumerate(self._bundle.shards)
        }
        parts = {
            "broker": {"broker": "broker"},
            "topology": {"topology": "topology"},
            "node": shards,
        }
        objects = []
        for part, held in parts.items():
            data = {key: _base64((keys / role / FILE).read_bytes()) for key, role in held.items()}
            objects.append(self._object("Secret", part, data=data))
        return objects

    def run(self) -> list[Table]:
        bundle, host = self._bundle, self._name("broker")
        storage = {"requests": {"storage": "5Gi"}}
        objects = [
            self._object(
                "PersistentVolumeClaim", claim, spec={"accessModes": [mode], "resources": storage}
            )
            for claim, mode in self.claims.items()
        ]
        if not self.in_image:
            files = {self._keys[path]: _base64(data) for path, data in bundle.files.items()}
            objects.append(self._object("ConfigMap", "scenario", binaryData=files))
        service = {"selector": self._labels("broker"), "ports": [{"port": programs.PORT}]}
        record = {"record": self._claim("record", programs.RECORD_DIR)}
        broker = self._job("broker", programs.broker("[$(POD_IP)]"), self._files("") | record)
        topology = self._job("topology", programs.topology(bundle, host), {})
        objects += [self._object("Service", "broker", spec=service), broker, topology]
        return [*objects, self._nodes(host)]

    def fetcher(self) -> Table:
        """An idle pod with the records mounted, as `kubectl cp` cannot copy from one that ended."""
        mounts = {claim: self._claim(claim, f"/srv/{claim}") for claim in self.claims}
        pod = self._pod("fetch", {"command": ["sleep", "86400"]}, mounts)
        return self._object("Pod", "fetch", spec=pod | {"terminationGracePeriodSeconds": 1})

    def _nodes(self, host: str) -> Table:
        bundle, own = self._bundle, f"{self._ranked}-$({INDEX})"
        mounts = self._files(f"{CODE}/")
        program = programs.node(bundle, host, **programs.by_rank(bundle))
        if bundle.scenario.private:
            mounts["record"] = self._claim("private", programs.RECORD_DIR, subPathExpr=own)
        # Kubernetes would take $(NAME) in a file's name for one of its own variables.
        variables = {name: text.replace("$", "$$") for name, text in program.variables.items()}
        job = self._job("node", program._replace(variables=variables), mounts, own)
        job["spec"] = {
            "completionMode": "Indexed",
            **dict.fromkeys(("completions", "parallelism"), len(bundle.shards)),
            # With one limit for all, each restart would double the delay of any node's next.
            "backoffLimitPerIndex": programs.most_restarts(bundle),
            "podFailurePolicy": _failure_policy("FailIndex"),
            "template": job["spec"]["template"],
        }
        return job

    def _job(
        self, part: str, program: programs.Program, mounts: dict[str, Mount], key: str = ""
    ) -> Table:
        secret = {"secret": {"secretName": self._name(part), "defaultMode": 0o440}}
        mount = {"mountPath": programs.KEY, "subPathExpr": key or part, "readOnly": True}
        field = {"broker": "POD_IP", "node": INDEX}.get(part)
        variables: list[Table] = [{"name": k, "value": v} for k, v in program.variables.items()]
        if field:  # first, as a variable can refer only to those before it
            source = {"fieldRef": {"fieldPath": FIELDS[field]}}
            variables.insert(0, {"name": field, "valueFrom": source})
        container = {"args": program.arguments, "env": variables}
        pod = self._pod(part, container, {"key": (mount, secret), **mounts})
        template = {"metadata": {"labels": self._labels(part)}, "spec": pod}
        spec = {
            "backoffLimit": programs.SPARE_RESTARTS,
            "podFailurePolicy": _failure_policy("FailJob"),
            "template": template,
        }
        return self._object("Job", part, spec=spec) | {"apiVersion": "batch/v1"}

    def _pod(self, part: str, command: Table, mounts: dict[str, Mount]) -> Table:
        container = {
            "name": part,
            "image": self._image,
            # A host would keep to the image that it has, though its tag has been pushed anew.
            "imagePullPolicy": "Always" if programs.is_pushed(self._image) else "IfNotPresent",
            **command,
            "terminationMessagePolicy": "FallbackToLogsOnError",
            "resources": {"requests": {"cpu": "50m", "memory": "96Mi"}},
            "securityContext": {
                "allowPrivilegeEscalation": False,
                "capabilities": {"drop": ["ALL"]},
            },
            "volumeMounts": [{"name": name, **mount} for name, (mount, _) in mounts.items()],
        }
        return {
            # The Job starts a new pod. OnFailure would delete the last one, and its log with it.
            "restartPolicy": "Never",
            "automountServiceAccountToken": False,
            "enableServiceLinks": False,  # they would come as DUALCAST_* variables
            "securityContext": {
                "runAsNonRoot": True,
                **dict.fromkeys(("runAsUser", "runAsGroup", "fsGroup"), programs.USER),
                "fsGroupChangePolicy": "OnRootMismatch",  # or each pod goes through all the files
                "seccompProfile": {"type": "RuntimeDefault"},
            },
            "containers": [container],
            "volumes": [{"name": name, **volume} for name, (_, volume) in mounts.items()],
        }

    def _files(self, under: str) -> dict[str, Mount]:
        items = [
            {"key": k, "path": path} for path, k in self._keys.items() if path.startswith(under)
        ]
        if self.in_image or not items:
            return {}
        volume = {"configMap": {"name": self._name("scenario"), "items": items}}
        return {"scenario": ({"mountPath": programs.SCENARIO_DIR, "readOnly": True}, volume)}

    def _claim(self, claim: str, path: str, **more: str) -> Mount:
        volume = {"persistentVolumeClaim": {"claimName": self._name(claim)}}
        return {"mountPath": path, **more}, volume

    def _object(self, kind: str, part: str, **body: Any) -> Table:
        metadata = {"name": self._name(part), "labels": self._labels(part)}
        return {"apiVersion": "v1", "kind": kind, "metadata": metadata, **body}

    def _name(self, part: str) -> str:
        return f"{self.instance}-{part}"

    def _labels(self, part: str) -> dict[str, str]:
        return {
            "app.kubernetes.io/instance": self.instance,
            "app.kubernetes.io/component": part,
        }


def _failure_policy(on_bad_input: str) -> Table:
    """An eviction uses up no restart, and bad input is not tried again."""
    evicted = {"type": "DisruptionTarget", "status": "True"}
    refused = {"operator": "In", "values": [InputError.exit_status]}
    return {
        "rules": [
            {"action": "Ignore", "onPodConditions": [evicted]},
            {"action": on_bad_input, "onExitCodes": refused},
        ]
    }


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
