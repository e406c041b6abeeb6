# One run on a cluster of fixed size, which the operator starts and removes.
# Delete it and apply it again to resume.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: mortgrid-run
  labels:
    app.kubernetes.io/name: mortgrid # the operator hands this on to every pod
spec:
  job:
    spec:
      restartPolicy: Never
      serviceAccountName: mortgrid # to which a cloud may grant access to an object store
      automountServiceAccountToken: false
      securityContext: &pod-security
        runAsNonRoot: true
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: driver
          image: mortgrid
          args:
            - run
            - /etc/mortgrid/world.toml
            - --out=/data/world.zarr
            - --scheduler=tls://mortgrid-run-scheduler:8786
          env:
            - { name: DASK_DISTRIBUTED__COMM__TLS__CA_FILE, value: /run/tls/tls.crt }
            - { name: DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT, value: /run/tls/tls.crt }
            - { name: DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY, value: /run/tls/tls.key }
          envFrom: &credentials
            - secretRef: { name: mortgrid-credentials, optional: true } # for an object store
          resources:
            requests: { cpu: "1", memory: 3Gi }
            limits: { memory: 3Gi }
          securityContext: &container-security
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - &tls-mount { name: tls, mountPath: /run/tls, readOnly: true }
            - &tmp-mount { name: tmp, mountPath: /tmp }
            - &data-mount { name: data, mountPath: /data }
            - { name: config, mountPath: /etc/mortgrid, readOnly: true }
      volumes:
        - &tls { name: tls, secret: { secretName: mortgrid-tls } }
        - &tmp { name: tmp, emptyDir: {} }
        - &data { name: data, persistentVolumeClaim: { claimName: mortgrid-data } }
        - { name: config, configMap: { name: mortgrid-config } }
  cluster:
    spec:
      scheduler:
        spec:
          automountServiceAccountToken: false
          securityContext: *pod-security
          containers:
            - name: scheduler
              image: mortgrid
              command: [dask, scheduler]
              args:
                - --host=$(POD_IP)
                - --port=8786
                - --no-dashboard
                - --dashboard-address=:8787
                - --protocol=tls
                - --tls-ca-file=/run/tls/tls.crt
                - --tls-cert=/run/tls/tls.crt
                - --tls-key=/run/tls/tls.key
              env:
                - &pod-ip { name: POD_IP, valueFrom: { fieldRef: { fieldPath: status.podIP } } }
              ports:
                - { name: tcp-comm, containerPort: 8786 }
                - { name: http-dashboard, containerPort: 8787 }
              readinessProbe:
                httpGet: { path: /health, port: http-dashboard }
              resources:
                requests: { cpu: 500m, memory: 1Gi }
                limits: { memory: 1Gi }
              securityContext: *container-security
              volumeMounts: [*tls-mount, *tmp-mount]
          volumes: [*tls, *tmp]
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: mortgrid-run
            dask.org/component: scheduler
          ports:
            - { name: tcp-comm, port: 8786, targetPort: tcp-comm }
            - { name: http-dashboard, port: 8787, targetPort: http-dashboard }
      worker:
        replicas: 4
        spec:
          serviceAccountName: mortgrid
          automountServiceAccountToken: false
          securityContext: *pod-security
          containers:
            - name: worker
              image: mortgrid
              command: [dask, worker]
              args:
                - tls://mortgrid-run-scheduler:8786
                - --name=$(DASK_WORKER_NAME)
                - --host=$(POD_IP)
                - --nthreads=1
                - --memory-limit=0
                - --no-dashboard
                - --protocol=tls
                - --tls-ca-file=/run/tls/tls.crt
                - --tls-cert=/run/tls/tls.crt
                - --tls-key=/run/tls/tls.key
              env:
                - *pod-ip
                - { name: MALLOC_TRIM_THRESHOLD_, value: "200000000" }
                - { name: MALLOC_MMAP_THRESHOLD_, value: "32000000" }
              envFrom: *credentials
              resources:
                requests: { cpu: "1", memory: 1500M }
                limits: { memory: 1500M }
              securityContext: *container-security
              volumeMounts: [*tls-mount, *tmp-mount, *data-mount]
          volumes: [*tls, *tmp, *data]
