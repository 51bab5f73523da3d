"""One page about a model, for a colleague or a referee."""
