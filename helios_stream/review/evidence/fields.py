"""The fields that a reader must give whole, for evidence and for rules."""

FIELDS_FOR_EVIDENCE = ("host", "client_ip", "method", "path", "query", "status", "user_agent", "country")
