"""The store: `{name}/{version}/` for each version, and `{name}/current` naming the one served."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from cmsm.core.card import ModelCard
from cmsm.core.errors import (
    CmsmError,
    InputError,
    ModelNotFoundError,
    StoreError,
    listing,
    suggestion,
)
from cmsm.core.references import NAME, VERSION, split_reference
from model_store import backends, manifest

if TYPE_CHECKING:
    from cmsm.ensemble import Ensemble

CURRENT = "current"


class ModelStore:
    """Immutable, checksummed versions of models.

    Args:
        location: A folder, or a URL such as `s3://bucket/models`.
        timeout: Seconds of silence after which S3 is given up on, with no second attempt.

    Examples:
        >>> ModelStore("empty").names()
        []
    """

    def __init__(
        self, location: str | os.PathLike[str] = "models", *, timeout: float | None = None
    ) -> None:
        if not isinstance(location, str | os.PathLike):
            raise InputError("The store must be a folder, or a URL such as s3://bucket/models.")
        self._backend, self._root = backends.connect(os.fspath(location), timeout)
        self._fs = self._backend.fs

    def save(self, name: str, ensemble: "Ensemble", *, promote: bool = True) -> str:
        """Publish a version, whole or not at all, and return it. It is a digest of the content.

        Args:
            name: Up to 64 letters, digits, dots, dashes and underscores.
            ensemble: The model, which takes this name and version.
            promote: Make it the version that the plain name means.

        Examples:
            >>> store.save("demo", ensemble) == ensemble.version
            True
        """
        from model_store.tensors import pack

        if split_reference(name)[1]:
            raise InputError("Save under a plain name: the version comes from the content.")
        if not hasattr(ensemble, "card"):
            raise InputError("Only an Ensemble can be saved, as from cmsm.fit.")
        files = pack(ensemble)
        version, files[manifest.FILE] = manifest.write(ensemble.card, files)
        with _failures(f"save {name}"):
            self._backend.publish(self._path(name, version), files)
            if promote or self._pointer(name) is None:
                self._backend.put(self._path(name, CURRENT), f"{version}\n".encode())
        ensemble.name, ensemble.version = name, version
        return version

    def load(self, model: str, *, device: str = "auto") -> "Ensemble":
        """Read a model, checking every file against its checksum.

        Args:
            model: `name`, for its current version, or `name@version`.
            device: "auto" is CUDA where there is one, else the CPU.

        Examples:
            >>> store.load("demo", device="cpu").name
            'demo'
        """
        from model_store.tensors import unpack

        name, version = self.resolve(model)
        ensemble = unpack(*self._verified(name, version))
        ensemble.name, ensemble.version = name, version
        return ensemble.to(device)

    def card(self, model: str) -> ModelCard:
        """A model's columns, hyperparameters and report, without its weights.

        Args:
            model: `name`, for its current version, or `name@version`.

        Examples:
            >>> store.card("demo").members
            40
        """
        return self._manifest(*self.resolve(model)).card

    def size(self, model: str) -> int:
        """The bytes of a model's files, which is about what it takes in memory.

        Args:
            model: `name`, for its current version, or `name@version`.

        Examples:
            >>> store.size("demo") < 10**7
            True
        """
        name, version = self.resolve(model)
        with _failures(f"read {name}@{version}"):
            return sum(file["size"] for file in self._fs.ls(self._path(name, version), detail=True))

    def verify(self, model: str) -> None:
        """Raise `StoreError` unless every file is as it was saved.

        Args:
            model: `name`, for its current version, or `name@version`.

        Examples:
            >>> store.verify("demo")
        """
        self._verified(*self.resolve(model))

    def check_writable(self) -> None:
        """Raise `StoreError` now if a save would be refused: better before training than after.

        Examples:
            >>> store.check_writable()
        """
        probe = self._path(f"{backends.SCRATCH}{uuid.uuid4().hex}")
        with _failures("write to the store"):
            self._backend.put(probe, b"")
            self._fs.rm_file(probe)

    def names(self) -> list[str]:
        """The names of the models, in order.

        Examples:
            >>> store.names()
            ['demo']
        """
        with _failures("list the store"):
            return [name for name in self._children(self._root, NAME) if self._published(name)]

    def versions(self, name: str) -> list[str]:
        """A model's versions, oldest first.

        Args:
            name: The model's.

        Examples:
            >>> len(store.versions("demo"))
            1
        """
        name = split_reference(name)[0]
        with _failures(f"list {name}"):
            versions = self._published(name)
            return sorted(
                versions, key=lambda v: self._fs.modified(self._path(name, v, manifest.FILE))
            )

    def resolve(self, model: str) -> tuple[str, str]:
        """The name and version that `model` stands for now.

        Args:
            model: `name`, for its current version, or `name@version`.

        Examples:
            >>> store.resolve("demo") == ("demo", ensemble.version)
            True
        """
        name, pinned = split_reference(model)
        with _failures(f"read {name}"):
            version = pinned or self._pointer(name)
            if (
                version is not None
                and re.fullmatch(VERSION, version)
                and self._exists(name, version)
            ):
                return name, version
        versions = self.versions(name)
        if not versions:
            raise ModelNotFoundError(
                f'Model "{name}" is not in the store. {suggestion(name, self.names())}'
            )
        if pinned:
            raise ModelNotFoundError(
                f'"{name}" has no version {pinned}. It has {listing(versions)}.'
            )
        if version is not None:
            raise StoreError(
                f"{name}/{CURRENT} names no stored version. Promote one of {listing(versions)}."
            )
        return name, versions[-1]  # a first save stopped between publishing and promoting

    def promote(self, model: str) -> None:
        """Make a version the current one: to roll back, promote an earlier one.

        Args:
            model: `name@version`.

        Examples:
            >>> store.promote(f"demo@{ensemble.version}")
        """
        if split_reference(model)[1] is None:
            raise InputError(
                f"Say which version: {model}@VERSION. "
                f"There is {listing(self.versions(model)) or 'none'}."
            )
        name, version = self.resolve(model)
        self._verified(name, version)
        with _failures(f"promote {model}"):
            self._backend.put(self._path(name, CURRENT), f"{version}\n".encode())

    def remove(self, model: str) -> None:
        """Delete a version, or a whole model.

        Args:
            model: `name@version`, or `name` for every version.

        Examples:
            >>> store.remove("demo")
            >>> store.names()
            []
        """
        name, version = split_reference(model)
        versions = self.versions(name)
        if not versions or version not in (None, *versions):
            self.resolve(model)  # raises, naming what there is
        with _failures(f"remove {model}"):
            if version is None or versions == [version]:
                self._backend.withdraw(self._path(name))
            elif version == self._pointer(name):
                raise InputError(f"{model} is the current version. Promote another first.")
            else:
                self._backend.withdraw(self._path(name, version))

    def _path(self, *parts: str) -> str:
        return "/".join((self._root, *parts))

    def _children(self, folder: str, pattern: str) -> list[str]:
        try:
            paths = self._fs.ls(folder, detail=False)
        except (FileNotFoundError, NotADirectoryError) as error:
            if "NoSuchBucket" in repr(error.__cause__):
                bucket = self._root.partition("/")[0]
                raise StoreError(f'There is no bucket "{bucket}". Check its name.') from error
            return []
        names = (path.rstrip("/").rpartition("/")[2] for path in paths)
        return sorted(name for name in names if re.fullmatch(pattern, name))

    def _exists(self, name: str, version: str) -> bool:
        try:
            self._fs.info(self._path(name, version, manifest.FILE))
        except (FileNotFoundError, NotADirectoryError):  # `fs.exists` would also hide an outage
            return False
        return True

    def _published(self, name: str) -> list[str]:
        return [v for v in self._children(self._path(name), VERSION) if self._exists(name, v)]

    def _pointer(self, name: str) -> str | None:
        try:
            return self._fs.cat_file(self._path(name, CURRENT)).decode(errors="replace").strip()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def _read(self, name: str, version: str, file: str) -> bytes:
        with _failures(f"read {name}@{version}"):
            try:
                return self._fs.cat_file(self._path(name, version, file))
            except FileNotFoundError:
                raise manifest.damaged(name, version, file, "is missing") from None

    def _manifest(self, name: str, version: str) -> manifest.Manifest:
        return manifest.read(self._read(name, version, manifest.FILE), name, version)

    def _verified(self, name: str, version: str) -> tuple[ModelCard, dict[str, bytes]]:
        listed, files = self._manifest(name, version), {}
        for file, expected in listed.sha256.items():
            if not re.fullmatch(NAME, file):
                raise manifest.damaged(
                    name, version, manifest.FILE, "names a file outside the version"
                )
            files[file] = self._read(name, version, file)
            if manifest.checksum(files[file]) != expected:
                raise manifest.damaged(name, version, file, "does not match its checksum")
        return listed.card, files


@contextmanager
def _failures(action: str) -> Iterator[None]:
    """Each kind of storage has exceptions of its own; callers get one."""
    try:
        yield
    except CmsmError:
        raise
    except Exception as error:
        reason = getattr(error, "strerror", None) or type(error).__name__
        raise StoreError(f"Cannot {action}: {reason}.") from error
