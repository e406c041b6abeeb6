# Whoever reaches a Dask scheduler can run code on it. So our pods hear only from each other, and
# from the operator on the scheduler's HTTP port.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: mortgrid
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: mortgrid
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: mortgrid
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
      ports:
        - { protocol: TCP, port: 8787 }
  egress:
    - to:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: mortgrid
    - ports:
        - { protocol: UDP, port: 53 }
        - { protocol: TCP, port: 53 }
        - { protocol: TCP, port: 443 } # the UN's site, object stores, and the API
        - { protocol: TCP, port: 6443 } # the API, where it listens there
