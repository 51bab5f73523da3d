"""Feature extractors and density heads, with every member's weights stacked on the first axis.

Activations are `[member, feature, row]`: rows are innermost, where elementwise work vectorises.
"""
