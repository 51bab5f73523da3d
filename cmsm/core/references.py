"""How a stored model is referred to: `name` or `name@version`."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from cmsm.core.errors import InputError

NAME = "[A-Za-z0-9][A-Za-z0-9._-]{0,63}"
VERSION = "[0-9a-f]{16}"
REFERENCE = f"^({NAME})(?:@({VERSION}))?$"


def split_reference(reference: str) -> tuple[str, str | None]:
    """The name and any version. No name that passes can be a path."""
    match = re.fullmatch(REFERENCE, reference) if isinstance(reference, str) else None
    if match is None:
        raise InputError(
            "model: Give a name of up to 64 letters, digits, dots, dashes and underscores that "
            "starts with a letter or digit, or name@version with all 16 digits of the version."
        )
    return match[1], match[2]


def _checked(reference: str) -> str:
    try:
        split_reference(reference)
    except ValueError as error:
        raise ValueError(str(error).removeprefix("model: ").rstrip(".")) from None
    return reference


Reference = Annotated[
    str,
    AfterValidator(_checked),
    Field(description="`name` or `name@version`.", json_schema_extra={"pattern": REFERENCE}),
]
