# All that a driver with kind = "kubernetes" asks of the API. No other pod gets a token.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: mortgrid
automountServiceAccountToken: false
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: mortgrid
rules:
  - apiGroups: [""]
    resources: [pods] # its own, as the model of its workers
    verbs: [get]
  - apiGroups: [""]
    resources: [secrets] # the run's TLS key, which goes with the DaskCluster
    verbs: [create]
  - apiGroups: [kubernetes.dask.org]
    resources: [daskclusters]
    verbs: [create, patch, delete]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: mortgrid
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: mortgrid
subjects:
  - kind: ServiceAccount
    name: mortgrid
    namespace: mortgrid
