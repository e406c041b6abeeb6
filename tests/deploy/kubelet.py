"""A stand-in for the kubelet of one node, which runs each pod's command as a process.

The process is not in the image, but it gets what deploy/Dockerfile would give it: the user, the
environment and the working folder. Bubblewrap gives it a host name, process numbers and a
read-only root of its own, with this Python and the pod's volumes in it. Each pod has its own
loopback address. A hosts file stands in for the cluster's DNS and its service proxy.

tests/deploy/control_plane.py starts this module with its folder as the only argument.
"""

import base64
import itertools
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

from tests.commands import ROOT

API_PORT = 6443
_NOBODY_LISTENS = "127.0.0.2"
# A container that is still starting ignores SIGTERM. The tests do not wait the usual 30 s for it.
_GRACE_SECONDS = 3
_SYSTEM = ["/usr", "/bin", "/sbin", "/lib", "/lib64", "/sys", "/etc/ld.so.cache"]
_SYSTEM += ["/etc/nsswitch.conf", "/etc/hosts"]

_IMAGE = (ROOT / "deploy/Dockerfile").read_text(encoding="utf-8").rpartition("\nFROM")[2]
USER, GROUP = map(int, re.search(r"^USER (\d+):(\d+)", _IMAGE, re.M).groups())
_WORKING_FOLDER = re.search(r"^WORKDIR (.*)", _IMAGE, re.M)[1]
_ENTRY_POINT = re.search(r'^ENTRYPOINT \["(.*)"\]', _IMAGE, re.M)[1]
_ENVIRONMENT = dict(re.findall(r"(\w+)=(\S+)", re.search(r"^ENV (.*\\\n)*.*", _IMAGE, re.M)[0])) | {
    "PATH": f"{Path(sys.executable).parent}:/usr/bin:/bin",
    "PYTHONPATH": str(ROOT),
    "KUBERNETES_SERVICE_HOST": "127.0.0.1",
    "KUBERNETES_SERVICE_PORT": str(API_PORT),
}


def connect(folder):
    """Return an administrator's client of the API, through the socket of `kubectl proxy`."""
    transport = httpx.HTTPTransport(uds=str(folder / "api"))
    return httpx.Client(transport=transport, base_url="http://localhost", timeout=60)


def _mount(option, source, target):
    """Return Bubblewrap's arguments for a mount, below folders that any user may enter."""
    parents = reversed(Path(target).parents[:-1])
    return [*(word for parent in parents for word in ("--dir", parent)), option, source, target]


class Pod:
    """A pod with one container, from its first sight on the node until it is deleted."""

    def __init__(self, api, folder, manifest, address):
        self.api, self.manifest, self.address = api, manifest, address
        self.name, self.namespace = (manifest["metadata"][key] for key in ("name", "namespace"))
        (self.container,) = manifest["spec"]["containers"]
        self.cluster_folder, self.folder = folder, folder / "volumes" / manifest["metadata"]["uid"]
        self.in_namespace = f"/api/v1/namespaces/{self.namespace}"
        self.process, self.reported, self.deadline = None, None, None
        self.is_ready, self.restarts = False, 0

    def look_after(self, manifest):
        """Start, restart or stop the container as the manifest asks, and report its state."""
        is_deleted = "deletionTimestamp" in manifest["metadata"]
        if self.process is None and not is_deleted:
            with suppress(FileNotFoundError):  # a pod waits for the secrets that it mounts
                self._start()
        if is_deleted and self.deadline is None:
            self.deadline = time.monotonic() + _GRACE_SECONDS
            self.send(signal.SIGTERM)
        if is_deleted and time.monotonic() >= self.deadline:
            self.send(signal.SIGKILL)

        exit_code = self.process.poll() if self.process else None
        is_running = self.process is not None and exit_code is None
        self.is_ready = is_running and (self.is_ready or self._passes_probe())
        if is_running:
            self._report("Running", {"running": {}})
        elif self.process and manifest["spec"]["restartPolicy"] == "Always" and not is_deleted:
            self.process, self.restarts = None, self.restarts + 1
        elif self.process:
            phase = "Succeeded" if exit_code == 0 else "Failed"
            self._report(phase, {"terminated": {"exitCode": exit_code}})
        if is_deleted and not is_running:
            self.api.delete(f"{self.in_namespace}/pods/{self.name}?gracePeriodSeconds=0")

    def send(self, signal_number):
        """Send a signal to the container's first process, whose end is that of all the others."""
        if self.process and self.process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                for child in psutil.Process(self.process.pid).children():
                    child.send_signal(signal_number)

    def _start(self):
        volumes = {volume["name"]: volume for volume in self.manifest["spec"]["volumes"]}
        line = [
            shutil.which("bwrap"),
            "--unshare-pid",
            "--as-pid-1",
            "--unshare-uts",
            "--new-session",
        ]
        line += ["--hostname", self.name, "--proc", "/proc", "--dev", "/dev"]
        line += ["--chmod", "1777", "/dev/shm"]
        for mount in self.container["volumeMounts"]:
            option = "--ro-bind" if mount.get("readOnly") else "--bind"
            line += _mount(option, self._volume(volumes[mount["name"]]), mount["mountPath"])
        for path in [*_SYSTEM, sys.base_prefix, sys.prefix, ROOT / "mortgrid"]:
            line += _mount("--ro-bind-try", path, path)
        line += ["--dir", _WORKING_FOLDER, "--chdir", _WORKING_FOLDER, "--remount-ro", "/"]
        line += ["setpriv", f"--reuid={USER}", f"--regid={GROUP}", "--clear-groups"]

        environment = _ENVIRONMENT | {"HOSTNAME": self.name}
        for variable in self.container.get("env", []):
            source = variable.get("valueFrom")
            environment[variable["name"]] = self._field(source) if source else variable["value"]
        for word in self.container.get("command", [_ENTRY_POINT]) + self.container.get("args", []):
            line.append(re.sub(r"\$\((\w+)\)", lambda found: environment[found[1]], word))
        with (self.cluster_folder / "logs" / self.name).open("a") as log:
            self.process = subprocess.Popen(line, env=environment, stdout=log, stderr=log)

    def _field(self, source):
        fields = {"metadata.name": self.name, "metadata.namespace": self.namespace}
        return (fields | {"status.podIP": self.address})[source["fieldRef"]["fieldPath"]]

    def _get(self, path):
        response = self.api.get(path)
        if response.status_code == 404:
            raise FileNotFoundError(path)
        return response.raise_for_status().json()

    def _volume(self, volume):
        """Return the folder that holds a volume, with its files in it."""
        if "persistentVolumeClaim" in volume:
            name = volume["persistentVolumeClaim"]["claimName"]
            claim = self._get(f"{self.in_namespace}/persistentvolumeclaims/{name}")
            bound = self._get(f"/api/v1/persistentvolumes/{claim['spec']['volumeName']}")
            return bound["spec"]["hostPath"]["path"]
        folder = self.folder / volume["name"]
        folder.mkdir(parents=True, exist_ok=True)
        os.chown(folder, USER, GROUP)
        for source in volume.get("projected", {}).get("sources", [volume]):
            for name, text in self._files(source).items():
                (folder / name).write_text(text)
        return folder

    def _files(self, source):
        if "configMap" in source:
            name = source["configMap"]["name"]
            return self._get(f"{self.in_namespace}/configmaps/{name}")["data"]
        if "secret" in source:
            secret = self._get(f"{self.in_namespace}/secrets/{source['secret']['secretName']}")
            return {name: base64.b64decode(text).decode() for name, text in secret["data"].items()}
        if "downwardAPI" in source:
            return {item["path"]: self._field(item) for item in source["downwardAPI"]["items"]}
        if "serviceAccountToken" in source:
            account = self.manifest["spec"]["serviceAccountName"]
            path = f"{self.in_namespace}/serviceaccounts/{account}/token"
            answer = self.api.post(path, json={"spec": {}}).raise_for_status().json()
            return {source["serviceAccountToken"]["path"]: answer["status"]["token"]}
        assert "emptyDir" in source, f"this stand-in cannot mount {source}"
        return {}

    def _passes_probe(self):
        if "readinessProbe" not in self.container:
            return True
        probe = self.container["readinessProbe"]["httpGet"]
        ports = {port["name"]: port["containerPort"] for port in self.container["ports"]}
        url = f"http://{self.address}:{ports[probe['port']]}{probe['path']}"
        try:
            return httpx.get(url, verify=False).is_success  # plain HTTP needs no certificates
        except httpx.TransportError:
            return False

    def _report(self, phase, state):
        container = {key: self.container[key] for key in ("name", "image")}
        container |= {"state": state, "ready": self.is_ready, "restartCount": self.restarts}
        status = {
            "phase": phase,
            "podIP": self.address,
            "conditions": [{"type": "Ready", "status": str(self.is_ready)}],
            "containerStatuses": [container],
        }
        if status != self.reported:
            response = self.api.patch(
                f"{self.in_namespace}/pods/{self.name}/status",
                json={"status": status},
                headers={"Content-Type": "application/merge-patch+json"},
            )
            assert response.status_code in (200, 404), response.text
            self.reported = status


def hosts(services, pods):
    """Return a hosts file in which each service's names lead to a ready pod that it selects."""
    lines = ["127.0.0.1 localhost", *(f"{pod.address} {pod.name}" for pod in pods)]
    for service in services:
        name, namespace = service["metadata"]["name"], service["metadata"]["namespace"]
        selector, address = service["spec"].get("selector"), _NOBODY_LISTENS
        for pod in pods:
            labels = pod.manifest["metadata"].get("labels", {})
            if selector and pod.is_ready and selector.items() <= labels.items():
                address = pod.address
        full_name = f"{name}.{namespace}.svc"
        lines.append(f"{address} {name} {name}.{namespace} {full_name} {full_name}.cluster.local")
    return "\n".join(lines) + "\n"


def main(folder):
    api, pods = connect(folder), {}
    addresses = (f"127.1.{number // 250}.{number % 250 + 1}" for number in itertools.count())
    while True:
        listed = api.get("/api/v1/pods?fieldSelector=spec.nodeName=node").json()["items"]
        manifests = {manifest["metadata"]["uid"]: manifest for manifest in listed}
        for uid in pods.keys() - manifests.keys():
            pods.pop(uid).send(signal.SIGKILL)
        for uid, manifest in manifests.items():
            if uid not in pods:
                pods[uid] = Pod(api, folder, manifest, next(addresses))
            pods[uid].look_after(manifest)
        text = hosts(api.get("/api/v1/services").json()["items"], pods.values())
        if text != (folder / "hosts").read_text():
            # The file is mounted, so it cannot be replaced. Nor may a reader find it empty.
            with (folder / "hosts").open("r+") as file:
                file.write(text)
                file.truncate()
        time.sleep(0.25)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
