"""`manifest.json`: a model's card and its files' checksums. Its own digest is the version."""

import hashlib
import json
from collections.abc import Mapping

from pydantic import BaseModel, ValidationError

from cmsm.card import ModelCard
from cmsm.errors import StoreError

FILE = "manifest.json"
FORMAT_VERSION = 1
VERSION_LENGTH = 16


class Manifest(BaseModel):
    format_version: int
    card: ModelCard
    sha256: dict[str, str]  # by file name


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def write(card: ModelCard, files: Mapping[str, bytes]) -> tuple[str, bytes]:
    """The version and the manifest. It holds no time or path, so equal models share a version."""
    sums = {name: checksum(content) for name, content in sorted(files.items())}
    manifest = Manifest(format_version=FORMAT_VERSION, card=card, sha256=sums)
    content = manifest.model_dump_json(indent=1).encode() + b"\n"
    return checksum(content)[:VERSION_LENGTH], content


def read(content: bytes, name: str, version: str) -> Manifest:
    try:
        found = json.loads(content)["format_version"]
        if found > FORMAT_VERSION:
            raise StoreError(
                f"{name}@{version} is in format {found}, and this cmsm reads up to format "
                f"{FORMAT_VERSION}. Upgrade cmsm."
            )
        if checksum(content)[:VERSION_LENGTH] != version:
            raise damaged(name, version, FILE, "has been changed")
        return Manifest.model_validate_json(content)
    except (ValueError, KeyError, TypeError, ValidationError):
        raise damaged(name, version, FILE, "cannot be read") from None


def damaged(name: str, version: str, file: str, fault: str) -> StoreError:
    return StoreError(
        f"{name}@{version} is damaged: {file} {fault}. Restore it from a copy, train it again, or "
        "promote another version."
    )
