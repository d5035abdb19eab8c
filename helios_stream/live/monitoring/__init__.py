"""What the operator sees of a worker: metrics, liveness and readiness."""
