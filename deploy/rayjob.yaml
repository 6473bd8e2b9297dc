# A sweep as a KubeRay job (KubeRay 1.6 or newer). docs/guides/cluster.md says how to build the image and
# the ConfigMap. Apply it again after a failure or an edit: the results stay on the volume.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: adaq-results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 20Gi
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: adaq
spec:
  # It runs on the head, where Ray sets RAY_ADDRESS.
  entrypoint: adaq run /sweep/sweep.toml --out /results/sweep
  shutdownAfterJobFinishes: true
  # Each retry gets a new cluster, and goes on from the results folder.
  backoffLimit: 3
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    enableInTreeAutoscaling: true
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"
        disable-usage-stats: "true"
      template:
        spec:
          securityContext:
            fsGroup: 100  # Lets the image's user, who is not root, write to /results.
          containers:
            - name: ray-head
              image: registry.example.com/adaq:latest
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
              volumeMounts:
                - {name: sweep, mountPath: /sweep}
                - {name: results, mountPath: /results}
          volumes:
            - name: sweep
              configMap:
                name: adaq-sweep
            - name: results
              persistentVolumeClaim:
                claimName: adaq-results
    workerGroupSpecs:
      # Workers mount nothing, and may run on preemptible nodes.
      - groupName: workers
        replicas: 1
        minReplicas: 1
        maxReplicas: 32
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: ray-worker
                image: registry.example.com/adaq:latest
                resources:
                  requests: {cpu: "8", memory: 16Gi}
                  limits: {cpu: "8", memory: 16Gi}
