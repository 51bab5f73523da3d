"""One file for each question: its query, its answer, its route and its example."""
