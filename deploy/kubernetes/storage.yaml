# Stores and caches. The driver and all workers write here, from any node.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: mortgrid-data
spec:
  accessModes: [ReadWriteMany] # add a storageClassName if the default class lacks this
  resources:
    requests:
      storage: 50Gi
