"""Warnings that travel with a model or an answer. The codes are stable; the wording is not."""

from typing_extensions import TypedDict

POOR_OVERLAP = 0.8  # the share of a population below which a dose counts as poorly supported


class Notice(TypedDict):
    code: str  # one of those in docs/api.md, or one that a later service has added
    message: str


def merged(parts: list[list[Notice]]) -> list[Notice]:
    """One notice for each code, from the parts of a job that was split."""
    by_code: dict[str, list[str]] = {}
    for part in parts:
        for notice in part:
            by_code.setdefault(notice["code"], []).append(notice["message"])
    notices = []
    for code, messages in by_code.items():
        if len(set(messages)) * len(parts) == len(messages):  # every part says the same
            notices += [Notice(code=code, message=message) for message in dict.fromkeys(messages)]
        else:
            where = (
                f"In {min(len(messages), len(parts))} of {len(parts)} parts of the data; the first:"
            )
            notices.append(Notice(code=code, message=f"{where} {messages[0]}"))
    return notices
