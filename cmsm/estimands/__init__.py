"""One file for each question: how the engine's bounds become its answer."""
