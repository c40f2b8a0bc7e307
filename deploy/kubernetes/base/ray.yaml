# Needs the KubeRay operator, 1.6 or later. The probes replace its own, which need wget and
# Ray's dashboard.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: ray
spec:
  rayVersion: "2.61.0"
  authOptions: {mode: token, secretName: headworks-ray}
  # Otherwise a new image reaches only new pods, and Simulation refuses workers of another version.
  upgradeStrategy: {type: Recreate}
  enableInTreeAutoscaling: true
  autoscalerOptions:
    # Ray runs this version anyway, but KubeRay suits the pods to it only when told.
    version: v2
    idleTimeoutSeconds: 120
    securityContext: &container-security
      readOnlyRootFilesystem: true
      allowPrivilegeEscalation: false
      capabilities: {drop: [ALL]}
    volumeMounts: &mounts
      - {name: tmp, mountPath: /tmp}
  headGroupSpec:
    rayStartParams:
      port: "6379"
      num-cpus: "0"
      include-dashboard: "false"
      object-store-memory: "500000000"
    template:
      metadata:
        labels: {app: ray-head, headworks/ray: member}
      spec:
        securityContext: &pod-security
          runAsNonRoot: true
          runAsUser: 10001
          fsGroup: 10001
          seccompProfile: {type: RuntimeDefault}
        containers:
          - name: ray
            image: headworks
            ports:
              - {name: gcs-server, containerPort: 6379}
            readinessProbe:
              tcpSocket: {port: 6379}
            livenessProbe:
              tcpSocket: {port: 6379}
              initialDelaySeconds: 60
            resources:
              requests: {cpu: "1", memory: 2Gi}
              limits: {cpu: "2", memory: 4Gi}
            securityContext: *container-security
            volumeMounts: *mounts
        volumes: &volumes
          - {name: tmp, emptyDir: {}}
  workerGroupSpecs:
    - groupName: epanet
      minReplicas: 1
      maxReplicas: 4
      rayStartParams:
        num-cpus: "4"
        node-manager-port: "6380"
        object-store-memory: "500000000"
      template:
        metadata:
          labels: {app: ray-worker, headworks/ray: member}
        spec:
          automountServiceAccountToken: false
          securityContext: *pod-security
          containers:
            - name: ray
              image: headworks
              readinessProbe:
                tcpSocket: {port: 6380}
              livenessProbe:
                tcpSocket: {port: 6380}
                initialDelaySeconds: 60
              # A node of four CPUs keeps part of one for itself, so it could not grant all four.
              resources:
                requests: {cpu: "3", memory: 8Gi}
                limits: {cpu: "4", memory: 8Gi}
              securityContext: *container-security
              volumeMounts: *mounts
          volumes: *volumes
