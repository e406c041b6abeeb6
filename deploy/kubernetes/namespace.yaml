apiVersion: v1
kind: Namespace
metadata:
  name: mortgrid
  labels:
    pod-security.kubernetes.io/enforce: restricted
