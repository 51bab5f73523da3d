"""Figures. Λ is told by lightness, and curves by colour and dashes, so all survive in grey."""
