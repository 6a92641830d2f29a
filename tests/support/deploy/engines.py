"""Stand-ins for container engines: what their files say, run as processes on the lab's hosts.

Each container gets a network namespace, its mounts at their own paths, and its command and
variables word for word. It is restarted as often as its file allows.
"""

import base64
import re
import shlex
from dataclasses import dataclass

import yaml
from namespaces import Network
from support.processes import DUALCAST, until


@dataclass
class Container:
    arguments: list
    variables: dict
    mounts: dict  # by the path inside: (the path outside, whether it is read-only)
    restarts: int


def from_compose(folder, network):
    project = yaml.safe_load((folder / "compose.yaml").read_text("utf-8"))
    containers = {}
    for name, service in project["services"].items():
        mounts = {
            secret["target"]: (folder / project["secrets"][secret["source"]]["file"], True)
            for secret in service["secrets"]
        }
        for volume in service.get("volumes", ()):
            source, target, *mode = volume.split(":")
            mounts[target] = folder / source, mode == ["ro"]
        variables = {
            key: re.sub(r"\$(\$|\w+|\{.*?})", lambda found: "$" * (found[1] == "$"), text)
            for key, text in service["environment"].items()
        }
        restarts = int(service["restart"].removeprefix("on-failure:"))
        containers[name] = Container(service["command"], variables, mounts, restarts)
    return containers, {name: name for name in containers}


def from_kubernetes(folder, network):
    objects = {
        (each["kind"], each["metadata"]["name"]): each
        for file in ("secrets.yaml", "run.yaml")
        for each in yaml.safe_load_all((folder / file).read_text("utf-8"))
    }
    jobs = [each["spec"] for (kind, _), each in objects.items() if kind == "Job"]
    containers, names = {}, {}
    for job in jobs:
        pod, labels = job["template"]["spec"], job["template"]["metadata"]["labels"]
        (container,) = pod["containers"]
        assert pod["restartPolicy"] == "Never"  # or the limit below would count otherwise
        restarts = job["backoffLimitPerIndex" if "completions" in job else "backoffLimit"]
        for index in range(job.get("parallelism", 1)):
            host = container["name"] + f"-{index}" * (job.get("completionMode") == "Indexed")
            fields = {
                "status.podIP": network.address(host),
                "metadata.annotations['batch.kubernetes.io/job-completion-index']": str(index),
            }
            variables = {}
            for each in container["env"]:
                variables[each["name"]] = (
                    _expand(each["value"], variables)
                    if "value" in each
                    else fields[each["valueFrom"]["fieldRef"]["fieldPath"]]
                )
            volumes = {v["name"]: _volume(v, objects, folder, host) for v in pod["volumes"]}
            mounts = {}
            for mount in container["volumeMounts"]:
                source = volumes[mount["name"]] / _expand(mount.get("subPathExpr", ""), variables)
                if not source.exists():
                    source.mkdir(parents=True)
                mounts[mount["mountPath"]] = source, mount.get("readOnly", False)
            containers[host] = Container(container["args"], variables, mounts, restarts)
            for (kind, name), each in objects.items():
                if kind == "Service" and each["spec"]["selector"].items() <= labels.items():
                    names[name] = host
    return containers, names


def _expand(text, variables):
    return re.sub(r"\$\$|\$\((\w+)\)", lambda m: variables.get(m[1], m[0]) if m[1] else "$", text)


def _volume(volume, objects, folder, host):
    if claim := volume.get("persistentVolumeClaim"):
        assert ("PersistentVolumeClaim", claim["claimName"]) in objects
        return folder / claim["claimName"].rpartition("-")[2]
    if secret := volume.get("secret"):
        files = objects["Secret", secret["secretName"]]["data"]
    else:
        held = objects["ConfigMap", volume["configMap"]["name"]]["binaryData"]
        files = {item["path"]: held[item["key"]] for item in volume["configMap"]["items"]}
    root = folder / "volumes" / host / volume["name"]
    for name, data in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(base64.b64decode(data))
    return root


def run_containers(read, folder, hosts, processes):
    """Until all have ended well. Gives the containers, and how often each was restarted."""
    with Network(hosts) as network:
        containers, names = read(folder, network)
        assert sorted(containers) == sorted(hosts)
        lookup = folder / "hosts"
        lookup.write_text("".join(f"{network.address(h)} {name}\n" for name, h in names.items()))

        def start(host):
            container = containers[host]
            # `ip netns exec` has made a mount namespace, so none of this shows outside.
            lines = ["mount -n -t tmpfs none /srv", "mount -n -t tmpfs none /run"]
            lines += [
                "mkdir /run/secrets",
                f"mount -n --bind {shlex.quote(str(lookup))} /etc/hosts",
            ]
            for target, (source, read_only) in container.mounts.items():
                lines.append(f"{'mkdir -p' if source.is_dir() else 'touch'} {target}")
                mode = "ro" if read_only else "rw"
                lines.append(f"mount -n --bind -o {mode} {shlex.quote(str(source))} {target}")
            script = "\n".join([*lines, "cd /srv", 'exec "$@"'])
            program = [*network.on(host), "sh", "-ec", script, "sh", *DUALCAST]
            variables = container.variables | {"DUALCAST_NO_REPORT": "1"}  # it takes a second
            return processes.start(*container.arguments, program=program, env=variables)

        running, restarts = {host: start(host) for host in hosts}, dict.fromkeys(hosts, 0)

        def tend():
            for host, process in running.items():
                if process.poll():
                    restarts[host] += 1
                    assert restarts[host] <= containers[host].restarts, process.output
                    running[host] = start(host)
            return all(process.poll() == 0 for process in running.values())

        until(tend, "every container to end well", 150)
    return containers, restarts
