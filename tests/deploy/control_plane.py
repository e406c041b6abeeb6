"""A real Kubernetes control plane and Dask operator, with one node whose kubelet is a stand-in.

Everything runs in network, mount and process namespaces of its own. The network has nothing but
loopback, so no real cluster can be reached. The namespaces' first process ends when its standard
input closes, even if pytest is killed, and Linux then kills all the others.
"""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from importlib.util import find_spec
from pathlib import Path

import httpx
import psutil
import yaml

from tests.commands import ROOT, need, need_mounts
from tests.deploy import kubelet

# .ci/run installs etcd and Kubernetes' programs in .kubernetes.
PATH = os.pathsep.join([str(ROOT / ".kubernetes/bin"), os.environ["PATH"]])
NAMESPACE = "mortgrid"
_PROGRAMS = "etcd kube-apiserver kube-controller-manager kube-scheduler kubectl"
_PROGRAMS += " bwrap ip nsenter openssl setpriv"
_CONTROLLERS = "deployment,replicaset,job,garbagecollector,namespace,serviceaccount"
_CONTROLLERS += ",root-ca-cert-publisher,persistentvolume-binder"
_GROUPS = {"jobs": "apis/batch/v1", "deployments": "apis/apps/v1"}
_DASK = "apis/kubernetes.dask.org/v1"
_DASK_RESOURCES = ("daskautoscalers", "daskclusters", "daskjobs", "daskworkergroups")
_GROUPS |= dict.fromkeys(_DASK_RESOURCES, _DASK)
_ISOLATE = """
ip link set lo up
mount --bind hosts /etc/hosts
mount --bind nsswitch.conf /etc/nsswitch.conf
echo ready
exec cat
"""


def shipped_manifests():
    """Return what kustomize builds from deploy/kubernetes, by kind."""
    need(kubectl := shutil.which("kubectl", path=PATH), "kubectl, for its kustomize")
    built = subprocess.check_output([kubectl, "kustomize", ROOT / "deploy/kubernetes"])
    return {manifest["kind"]: manifest for manifest in yaml.safe_load_all(built)}


class ControlPlane(ExitStack):
    """A cluster that keeps its files in `folder`, and its one persistent volume in `data`."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.data, self.programs = folder, folder / "data", {}
        self.environment = {"PATH": PATH, "HOME": str(folder), "PYTHONPATH": str(ROOT)}
        self.environment["KUBECONFIG"] = str(folder / "admin.kubeconfig")

    def start(self):
        for program in _PROGRAMS.split():
            need(shutil.which(program, path=PATH), f"{program}; see CONTRIBUTING.md")
        need_mounts()
        for name in ("data", "logs"):
            (self.folder / name).mkdir()
        self._isolate()
        self._start_api_server()
        self._install_operator()
        self._start_controllers()
        self._start_node()

    def kubectl(self, *arguments, **keys):
        """Run kubectl as the cluster's administrator, and return what it prints."""
        return self.run("kubectl", "--namespace", NAMESPACE, *arguments, **keys)

    def run(self, *line, **keys):
        """Run a program in the cluster's namespaces, and return what it prints."""
        keys |= {"env": self.environment, "capture_output": True, "text": True, "timeout": 180}
        done = subprocess.run([*self._enter, *map(str, line)], **keys)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def apply(self, *manifests):
        self.run("kubectl", "apply", "--filename=-", input=yaml.safe_dump_all(manifests))

    def list(self, resource, selector=""):
        """Return the objects of one resource, such as "pods", in mortgrid's namespace."""
        path = f"/{_GROUPS.get(resource, 'api/v1')}/namespaces/{NAMESPACE}/{resource}"
        response = self.api.get(path, params={"labelSelector": selector})
        return response.raise_for_status().json()["items"]

    def log(self, name):
        """Return all that a pod, or a program of the control plane, has printed."""
        path = self.folder / "logs" / name
        return path.read_text(errors="replace") if path.exists() else ""

    def processes(self, pod_name):
        """Return the processes that run in a pod."""
        found = []
        for process in psutil.Process(self.programs["kubelet"].pid).children(recursive=True):
            with suppress(psutil.Error):
                is_contained = process.uids().real == kubelet.USER
                if is_contained and process.environ().get("HOSTNAME") == pod_name:
                    found.append(process)
        return found

    def wait_for(self, condition, *, seconds=420, interval=0.2):
        """Return the first true result of `condition`, or fail with the end of every log."""
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            ended = [name for name, program in self.programs.items() if program.poll() is not None]
            if ended or time.monotonic() > deadline:
                for path in sorted((self.folder / "logs").iterdir()):
                    print(f"--- {path}\n{self.log(path.name)[-2000:]}")
                raise AssertionError(f"{ended} ended" if ended else "timed out")
            time.sleep(interval)
        return result

    def _isolate(self):
        (self.folder / "hosts").write_text("127.0.0.1 localhost\n")
        (self.folder / "nsswitch.conf").write_text("hosts: files\n")
        line = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
        holder = subprocess.Popen(
            [*line, "sh", "-ec", _ISOLATE],
            cwd=self.folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self.callback(self._wait_for_programs)
        self.enter_context(holder)  # which closes its standard input, and waits for it
        need(holder.stdout.readline() == b"ready\n", "the right to make a network namespace")
        (first,) = psutil.Process(holder.pid).children()
        self._enter = ["nsenter", f"--target={first.pid}", "--net", "--mount", "--pid", "--wd"]

    def _wait_for_programs(self):
        for program in self.programs.values():
            program.wait()

    def _start(self, name, *line, **environment):
        with (self.folder / "logs" / name).open("w") as log:
            self.programs[name] = subprocess.Popen(
                [*self._enter, *map(str, line)],
                env=self.environment | environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def _kubeconfig(self, user, token):
        server = {"server": f"https://127.0.0.1:{kubelet.API_PORT}"}
        server["certificate-authority"] = str(self.folder / "api.crt")
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "test", "cluster": server}],
            "users": [{"name": user, "user": {"token": token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": user}}],
            "current-context": "test",
        }
        (path := self.folder / f"{user}.kubeconfig").write_text(json.dumps(config))
        return str(path)

    def _start_api_server(self):
        request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=api -keyout api.key -out api.crt"
        self.run("openssl", *request.split(), "-addext", "subjectAltName=IP:127.0.0.1")
        token = secrets.token_hex()
        (self.folder / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
        self._kubeconfig("admin", token)
        self._start("etcd", "etcd", "--data-dir=etcd")
        self.wait_for(lambda: "ready to serve client requests" in self.log("etcd"))
        self._start(
            "kube-apiserver",
            "kube-apiserver",
            "--etcd-servers=http://127.0.0.1:2379",
            "--bind-address=127.0.0.1",
            "--advertise-address=127.0.0.1",
            f"--secure-port={kubelet.API_PORT}",
            "--endpoint-reconciler-type=none",  # which would refuse a loopback address
            "--tls-cert-file=api.crt",
            "--tls-private-key-file=api.key",
            "--token-auth-file=tokens.csv",
            "--authorization-mode=RBAC",
            "--service-account-issuer=test",
            "--service-account-key-file=api.key",
            "--service-account-signing-key-file=api.key",
            "--service-cluster-ip-range=10.0.0.0/24",
            "--disable-admission-plugins=TaintNodesByCondition",  # no controller would untaint
        )
        # A socket that is a file can be reached from outside the network namespace.
        self._start("proxy", "kubectl", "proxy", "--unix-socket=api")
        self.api = self.enter_context(kubelet.connect(self.folder))
        self.wait_for(self._is_ready)

    def _is_ready(self):
        with suppress(httpx.TransportError):
            return self.api.get("/readyz").is_success
        return False

    def _serves_dask(self):
        """Return whether the API offers every kind that the operator defines."""
        response = self.api.get(f"/{_DASK}")
        resources = response.json()["resources"] if response.is_success else []
        return {*_DASK_RESOURCES} <= {resource["name"] for resource in resources}

    def _install_operator(self):
        """Run the operator with the definitions and the rights that its Helm chart gives it."""
        package = Path(find_spec("dask_kubernetes").origin).parent
        chart = package / "operator/deployment/helm/dask-kubernetes-operator"
        self.kubectl("create", "--filename", chart / "crds")
        self.wait_for(self._serves_dask)
        template = (chart / "templates/clusterrole.yaml").read_text().splitlines()
        role = yaml.safe_load("\n".join(line for line in template if "{{" not in line))
        self.apply(role | {"metadata": {"name": "dask-operator"}})
        create = ["kubectl", "--namespace=dask-operator", "create"]
        self.run(*create, "namespace", "dask-operator")
        self.run(*create, "serviceaccount", "operator")
        binding = ["--clusterrole=dask-operator", "--serviceaccount=dask-operator:operator"]
        self.run(*create, "clusterrolebinding", "dask-operator", *binding)
        kubeconfig = self._kubeconfig("operator", self.run(*create, "token", "operator").strip())
        line = [sys.executable, "-m", "kopf", "run", "-m", "dask_kubernetes.operator.controller"]
        self._start("operator", *line, "--all-namespaces", "--standalone", KUBECONFIG=kubeconfig)

    def _start_controllers(self):
        """Start these after the operator's kinds are defined, so that garbage is collected."""
        common = ["--kubeconfig=admin.kubeconfig", "--secure-port=0", "--leader-elect=false"]
        self._start("kube-scheduler", "kube-scheduler", *common)
        options = [f"--controllers={_CONTROLLERS}", "--root-ca-file=api.crt"]
        self._start("kube-controller-manager", "kube-controller-manager", *common, *options)

    def _start_node(self):
        capacity = {"cpu": "16", "memory": "64Gi", "pods": "50"}
        node = {"metadata": {"name": "node"}, "status": {"capacity": capacity}}
        self.api.post("/api/v1/nodes", json=node).raise_for_status()
        os.chown(self.data, kubelet.USER, kubelet.GROUP)
        spec = {"accessModes": ["ReadWriteMany"], "capacity": {"storage": "1Ti"}}
        volume = {
            "metadata": {"name": "data"},
            "spec": spec | {"hostPath": {"path": str(self.data)}},
        }
        self.api.post("/api/v1/persistentvolumes", json=volume).raise_for_status()
        self._start("kubelet", sys.executable, "-m", "tests.deploy.kubelet", self.folder)
