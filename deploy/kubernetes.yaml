# csqld as a sidecar (Kubernetes 1.29 or later). The application reaches it at 127.0.0.1:8710. First:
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
          image: csqld:0.1.0  # built from deploy/Dockerfile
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
