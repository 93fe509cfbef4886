# csqld as a sidecar (Kubernetes 1.29 or later), and a Chroma for it. The application, whose image is yours
# to name, reaches csqld at 127.0.0.1:8710. First, from the repository's root:
#   docker build -f deploy/Dockerfile -t csqld:0.1.0 .
#   kind load docker-image csqld:0.1.0    # or push it to your registry, and name that below
#   kubectl create configmap csqld --from-file=csqld.json=deploy/sidecar.json
#   kubectl create secret generic csqld --from-literal=token="$(openssl rand -hex 24)"
apiVersion: apps/v1
kind: Deployment
metadata:
  name: search-app
spec:
  replicas: 2
  selector:
    matchLabels: {app: search-app}
  template:
    metadata:
      labels: {app: search-app}
    spec:
      terminationGracePeriodSeconds: 45
      initContainers:
        - name: csqld
          image: csqld:0.1.0
          restartPolicy: Always
          env:
            - name: CSQLD_TOKEN
              valueFrom:
                secretKeyRef: {name: csqld, key: token}
          ports:
            - {name: csqld, containerPort: 8710}
          startupProbe:
            httpGet: {path: /healthz, port: csqld}
            periodSeconds: 1
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /healthz, port: csqld}
          readinessProbe:
            httpGet: {path: /readyz, port: csqld}
            periodSeconds: 2
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            readOnlyRootFilesystem: true
            runAsNonRoot: true
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: csqld-config, mountPath: /etc/csqld, readOnly: true}
            - {name: csqld-scratch, mountPath: /tmp}
      containers:
        - name: app
          image: your-application:latest
          env:
            - {name: CSQLD_URL, value: "http://127.0.0.1:8710"}
            - name: CSQLD_TOKEN
              valueFrom:
                secretKeyRef: {name: csqld, key: token}
      volumes:
        - name: csqld-config
          configMap: {name: csqld}
        - name: csqld-scratch
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: chroma
spec:
  selector: {app: chroma}
  ports:
    - {port: 8000}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: chroma
spec:
  serviceName: chroma
  selector:
    matchLabels: {app: chroma}
  template:
    metadata:
      labels: {app: chroma}
    spec:
      # Else the Service sets CHROMA_PORT to a URL, which Chroma would take for its port.
      enableServiceLinks: false
      containers:
        - name: chroma
          image: chromadb/chroma:1.5.9
          readinessProbe:
            httpGet: {path: /api/v2/heartbeat, port: 8000}
          volumeMounts:
            - {name: data, mountPath: /data}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
