"""A real API server and Job controller on loopback. No kubelet runs: a test plays its part."""

import json
import secrets
import subprocess
from pathlib import Path

from support.hosts import PATH
from support.processes import free_port, until

LONG_AGO = "2020-01-01T00:00:00Z"  # a pod that failed then is replaced with no delay


class Cluster:
    """Its namespace `default` enforces the restricted pod security profile."""

    def __init__(self, programs, processes):
        folder, programs = processes.folder, Path(programs)
        store, peers = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        port, token, config = free_port(), secrets.token_hex(), folder / "kubeconfig"
        self.variables = {"KUBECONFIG": str(config), "PATH": f"{programs}:{PATH['PATH']}"}
        self.variables["HOME"] = str(folder)  # for kubectl's cache
        signing = folder / "signing.key"
        subprocess.run(["openssl", "genrsa", "-out", signing], check=True, capture_output=True)
        (folder / "tokens.csv").write_text(f"{token},admin,1,system:masters\n")
        server = {"server": f"https://127.0.0.1:{port}"}
        server["certificate-authority"] = str(folder / "certificates" / "apiserver.crt")
        settings = {
            "clusters": [{"name": "lab", "cluster": server}],
            "users": [{"name": "admin", "user": {"token": token}}],
            "contexts": [{"name": "lab", "context": {"cluster": "lab", "user": "admin"}}],
            "current-context": "lab",
        }
        config.write_text(json.dumps({"apiVersion": "v1", "kind": "Config", **settings}))

        def start(program, *options):
            return processes.start(*(f"--{each}" for each in options), program=[programs / program])

        start(
            "etcd",
            f"listen-client-urls={store}",
            f"advertise-client-urls={store}",
            f"listen-peer-urls={peers}",
        )
        api = start(
            "kube-apiserver",
            f"etcd-servers={store}",
            "bind-address=127.0.0.1",
            "advertise-address=127.0.0.1",
            "endpoint-reconciler-type=none",
            f"secure-port={port}",
            "cert-dir=certificates",
            "token-auth-file=tokens.csv",
            "authorization-mode=RBAC",
            "service-cluster-ip-range=10.0.0.0/24",
            "service-account-issuer=lab",
            f"service-account-key-file={signing}",
            f"service-account-signing-key-file={signing}",
        )

        def is_ready():
            assert api.poll() is None, api.output
            return self.attempt("get", "--raw=/readyz").returncode == 0

        until(is_ready, "the API server")
        start(
            "kube-controller-manager",
            f"kubeconfig={config}",
            "secure-port=0",
            "leader-elect=false",
            "controllers=job,serviceaccount",
        )
        until(lambda: self.get("serviceaccounts"), "the controllers")
        levels = [f"pod-security.kubernetes.io/{mode}=restricted" for mode in ("enforce", "warn")]
        self.kubectl("label", "namespace", "default", *levels)

    def attempt(self, *arguments, **options):
        command = ["kubectl", *arguments]
        return subprocess.run(
            command, env=self.variables, capture_output=True, text=True, **options
        )

    def kubectl(self, *arguments, **options):
        done = self.attempt(*arguments, "--warnings-as-errors", **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def get(self, kind, *arguments):
        return json.loads(self.kubectl("get", kind, *arguments, "--output=json"))["items"]

    def pods(self, job, phase):
        return self.get("pods", f"-l=job-name={job}", f"--field-selector=status.phase={phase}")

    def new_pod(self, job):
        return until(lambda: self.pods(job, "Pending"), f"a pod of {job}")[0]

    def end(self, pod, status, evicted=False):
        (container,) = pod["spec"]["containers"]
        ended = {"exitCode": status, "finishedAt": LONG_AGO}
        report = {
            "phase": "Failed" if status else "Succeeded",
            "conditions": [{"type": "DisruptionTarget", "status": "True"}] * evicted,
            "containerStatuses": [{"name": container["name"], "state": {"terminated": ended}}],
        }
        patch = f"--patch={json.dumps({'status': report})}"
        self.kubectl("patch", "pod", pod["metadata"]["name"], "--subresource=status", patch)
