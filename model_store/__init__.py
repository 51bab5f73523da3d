"""Immutable, checksummed versions of trained ensembles, in a folder or in object storage."""

from model_store.store import ModelStore

__all__ = ["ModelStore"]
