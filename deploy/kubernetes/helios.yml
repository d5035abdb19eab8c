# Set the image, the brokers and the topic. Then:
#
#   kubectl create secret generic helios --from-literal=token="$(openssl rand -hex 24)"
#   kubectl apply --filename deploy/kubernetes/helios.yml
#
# Each further key of that secret is a file in /etc/helios/secrets, for a variable that ends in _FILE.
apiVersion: v1
kind: ConfigMap
metadata:
  name: helios
  labels: {app.kubernetes.io/name: helios}
data:
  HELIOS_BROKERS: kafka:9092
  HELIOS_TOPIC: access-logs
  HELIOS_LOG_STYLE: json
  HELIOS_TOKEN_FILE: /etc/helios/secrets/token
  # HELIOS_KAFKA_SECURITY_PROTOCOL: SASL_SSL
  # HELIOS_KAFKA_SSL_CA_LOCATION: /etc/helios/secrets/ca.pem
  # HELIOS_KAFKA_SASL_MECHANISM: SCRAM-SHA-512
  # HELIOS_KAFKA_SASL_USERNAME: helios
  # HELIOS_KAFKA_SASL_PASSWORD_FILE: /etc/helios/secrets/kafka-password
  # HELIOS_ALERTMANAGER: http://alertmanager-0.alertmanager:9093,http://alertmanager-1.alertmanager:9093
  # HELIOS_NOTIFY_INCIDENTS: medium
  # HELIOS_CONSOLE_URL: https://helios.example
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: helios
  labels: {app.kubernetes.io/name: helios}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: helios}
  template:
    metadata:
      labels: {app.kubernetes.io/name: helios}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: helios}
      containers:
        - name: worker
          image: registry.example/helios-stream:VERSION  # Built from deploy/Dockerfile.
          envFrom:
            - configMapRef: {name: helios}
          ports:
            - {name: http, containerPort: 6066}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            failureThreshold: 24
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /var/lib/helios}
            - {name: tmp, mountPath: /tmp}
            - {name: secrets, mountPath: /etc/helios/secrets, readOnly: true}
      volumes:
        # The state directory is a cache of Kafka's topics, so it needs no persistent volume.
        - {name: state, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
        - {name: secrets, secret: {secretName: helios}}
---
apiVersion: v1
kind: Service
metadata:
  name: helios
  labels: {app.kubernetes.io/name: helios}
spec:
  selector: {app.kubernetes.io/name: helios}
  ports:
    - {name: http, port: 6066, targetPort: http}
---
# For Prometheus, which must also see the workers that are not ready.
apiVersion: v1
kind: Service
metadata:
  name: helios-metrics
  labels: {app.kubernetes.io/name: helios}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: helios}
  ports:
    - {name: http, port: 6066, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: helios
  labels: {app.kubernetes.io/name: helios}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: helios}
