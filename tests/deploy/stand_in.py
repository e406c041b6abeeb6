"""A stand-in for Kubernetes and the Dask operator, on loopback.

It grants what the shipped Role grants, checks each object that it is sent, builds pods with the
operator's own functions, and runs their commands as processes with folders for volumes.
"""

import json
import os
import re
import ssl
import subprocess
import sys
import threading
import uuid
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from dask_kubernetes.operator.controller.controller import build_worker_deployment_spec

from tests.commands import background, free_port
from tests.deploy import schemas

VERBS = {"GET": "get", "POST": "create", "PATCH": "patch", "DELETE": "delete"}


class Node(ExitStack):
    """Runs containers. Each volume is a folder, and each service is on 127.0.0.1."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.ports = folder, {"8786": str(free_port()), "8787": str(free_port())}

    def volume(self, name, files=()):
        (self.folder / name).mkdir(exist_ok=True)
        for file, text in dict(files).items():
            (self.folder / name / file).write_text(text)
        return self.folder / name

    def run(self, pod):
        (container,) = pod["containers"]
        sources = {volume["name"]: dict(schemas.pairs(volume)) for volume in pod["volumes"]}
        mounts = {}
        for mount in container["volumeMounts"]:
            source = sources[mount["name"]]
            name = source.get("claimName") or source.get("secretName") or mount["name"]
            mounts[mount["mountPath"]] = str(self.volume(name))
        env = {item["name"]: item.get("value", "127.0.0.1") for item in container.get("env", [])}

        def placed(text):
            text = re.sub(r"\$\((\w+)\)", lambda found: env[found[1]], text)
            text = re.sub(r"//[\w.-]+:8786", "//127.0.0.1:8786", text)
            text = re.sub(r"\b878[67]\b", lambda found: self.ports[found[0]], text)
            return re.sub(f"(?<![^=])({'|'.join(mounts)})(?=/)", lambda at: mounts[at[1]], text)

        program, *words = [*container.get("command", ["mortgrid"]), *container["args"]]
        line = [Path(sys.executable).parent / program, *map(placed, words)]
        environment = {**os.environ, **{name: placed(value) for name, value in env.items()}}
        log = self.folder / f"{container['name']}-{uuid.uuid4().hex[:4]}.log"
        return self.enter_context(background(line, log, env=environment))

    def run_worker(self, cluster, spec):
        name = uuid.uuid4().hex[:10]
        made = build_worker_deployment_spec(f"{cluster}-default", "x", cluster, name, spec, {}, {})
        return self.run(made["spec"]["template"]["spec"])


class Api(ThreadingHTTPServer):
    def __init__(self, node, role, pod, account):
        """`account` is a folder, which gets the files of the pod's service account."""
        super().__init__(("127.0.0.1", 0), _Handler)
        account.mkdir()
        (account / "token").write_text("a-token")
        (account / "namespace").write_text(pod["metadata"]["namespace"])
        request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=api -keyout key -out ca.crt"
        line = ["openssl", *request.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
        subprocess.run(line, cwd=account, check=True, capture_output=True)
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(account / "ca.crt", account / "key")
        self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.node, self.pod, self.asked, self.objects, self.workers = node, pod, [], {}, []
        self.granted = {(v, r) for rule in role for v in rule["verbs"] for r in rule["resources"]}
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def answer(self, verb, resource, name, body):
        self.asked.append((verb, resource))
        if (verb, resource) not in self.granted:
            return 403, {"message": f"cannot {verb} {resource}"}
        if verb == "get":
            return (
                (200, self.pod) if name == self.pod["metadata"]["name"] else (404, {"message": ""})
            )
        if verb == "create":
            schemas.check(body)
            body["metadata"]["uid"] = uuid.uuid4().hex
            self.objects[resource] = body
        elif verb == "patch":
            self.objects[resource]["spec"]["worker"].update(body["spec"]["worker"])
        if resource == "secrets":  # pods wait for the secrets that they mount
            self.node.volume(body["metadata"]["name"], body["stringData"])
            self.node.run(self.objects["daskclusters"]["spec"]["scheduler"]["spec"])
        if verb == "delete":
            self.node.close()
        elif "secrets" in self.objects:
            cluster = self.objects["daskclusters"]
            while len(self.workers) < cluster["spec"]["worker"]["replicas"]:
                spec = cluster["spec"]["worker"]["spec"]
                self.workers.append(self.node.run_worker(cluster["metadata"]["name"], spec))
        return 200, self.objects[resource]


class _Handler(BaseHTTPRequestHandler):
    def handle_any(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0)) or "{}")
        if found := re.search(r"/namespaces/mortgrid/(\w+)/?([\w-]*)", self.path):
            code, answer = self.server.answer(VERBS[self.command], *found.groups(), body)
        elif "/namespaces/" in self.path:
            code, answer = 403, {"message": "the Role holds in its own namespace alone"}
        else:
            code, answer = 200, {"major": "1", "minor": "33", "gitVersion": "v1.33.0"}
        content = json.dumps(answer).encode()
        self.send_response(code)
        self.send_header("Content-Length", len(content))
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_POST = do_PATCH = do_DELETE = handle_any

    def log_message(self, *arguments):
        pass
