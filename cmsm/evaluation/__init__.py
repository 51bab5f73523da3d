"""The one computation behind the library, the CLI and the service: rows in, answers out."""
