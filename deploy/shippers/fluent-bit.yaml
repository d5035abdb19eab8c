# Ships each line of the log that nginx.conf writes, unchanged: fluent-bit --config fluent-bit.yaml
# The raw format needs Fluent Bit 3.1 or later. Create /var/lib/fluent-bit first.
#
# This can lose lines. The Kafka output takes a line for delivered once it is in librdkafka's queue, in
# memory, and the position in the file moves on. What is queued is lost if Fluent Bit stops while Kafka is
# away, or if a broker refuses it (github.com/fluent/fluent-bit/issues/11527). Filesystem storage does not
# help. vector.yaml waits for Kafka's answer.
service:
  flush: 1

pipeline:
  inputs:
    - name: tail
      tag: nginx
      path: /var/log/nginx/helios.log
      db: /var/lib/fluent-bit/helios.db
      read_from_head: true
      buffer_max_size: 256k
      skip_long_lines: true
      mem_buf_limit: 64M

  outputs:
    - name: kafka
      match: nginx
      brokers: 127.0.0.1:9092
      topics: access-logs
      format: raw
      raw_log_key: log
      # While Kafka is away and Fluent Bit keeps running, wait rather than drop lines.
      retry_limit: no_limits
      queue_full_retries: 0
      rdkafka.message.timeout.ms: 0
      rdkafka.enable.idempotence: true
      rdkafka.compression.type: lz4
