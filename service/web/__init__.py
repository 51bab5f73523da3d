"""The HTTP face of the service: routes, middleware and error documents."""
