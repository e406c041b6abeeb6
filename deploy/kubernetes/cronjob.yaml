# Validate again whenever the UN's data has changed. Workers are started only then.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: mortgrid-update
spec:
  schedule: "17 4 * * 1"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 86400
  jobTemplate:
    spec:
      backoffLimit: 4 # each new pod resumes
      activeDeadlineSeconds: 43200
      podFailurePolicy:
        rules:
          - action: FailJob # bad input or config, which another try would not mend
            onExitCodes: { containerName: driver, operator: In, values: [2] }
          - action: Ignore # pre-emption does not count against the limit
            onPodConditions:
              - { type: DisruptionTarget, status: "True" }
      template:
        metadata:
          labels:
            app.kubernetes.io/name: mortgrid
        spec:
          restartPolicy: Never
          serviceAccountName: mortgrid
          automountServiceAccountToken: true
          securityContext:
            runAsNonRoot: true
            fsGroup: 10001
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile: { type: RuntimeDefault }
          containers:
            - name: driver
              image: mortgrid
              args: [update, /etc/mortgrid/world.toml, --out, /data/results]
              env:
                - name: MORTGRID_POD
                  valueFrom: { fieldRef: { fieldPath: metadata.name } }
              envFrom:
                - secretRef: { name: mortgrid-credentials, optional: true } # for an object store
              resources:
                requests: { cpu: "1", memory: 3Gi }
                limits: { memory: 3Gi }
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: { drop: [ALL] }
              volumeMounts:
                - { name: data, mountPath: /data }
                - { name: config, mountPath: /etc/mortgrid, readOnly: true }
                - { name: tmp, mountPath: /tmp }
          volumes:
            - name: data
              persistentVolumeClaim: { claimName: mortgrid-data }
            - name: config
              configMap: { name: mortgrid-config }
            - name: tmp
              emptyDir: {}
