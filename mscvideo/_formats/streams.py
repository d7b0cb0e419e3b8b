"""Chooses among the topics, data sets or folders of a file that holds several."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mscvideo._errors import InputError
from mscvideo._formats.names import DATA_ROLES, role_of
from mscvideo._formats.reading import ReadJob, quote_names
from mscvideo._formats.refusals import AmbiguousError, NoFramesError

_LISTED_IN_NOTES = 6


class Streams(NamedTuple):
    """A file's streams, each by the value that --channel takes for it."""

    likely: list[str]  # those that could be the depth or flow
    others: list[str]
    named: bool  # whether the file says that the likely ones are depth or flow


def ranked(roles: Mapping[str, str | None], flow: bool | None = None) -> Streams:
    """Streams that are named as depth or flow, or else those that are not named as something else."""
    asked = DATA_ROLES if flow is None else ("flow",) if flow else ("depth", "disparity")
    named = [name for name, role in roles.items() if role in asked]
    likely = dict.fromkeys(named or [name for name, role in roles.items() if role is None])
    return Streams(list(likely), [name for name in roles if name not in likely], bool(named))


def pick(what: str, streams: Streams, wanted: str | None, job: ReadJob) -> str:
    """The stream that is wanted, or else the only likely one. `what` is a singular.

    A part of a name is enough where it fits one stream, or one of the likely ones.
    """
    names = streams.likely + streams.others
    if wanted is None:
        found = streams.likely or names
        if not streams.likely and len(names) > 1:
            choices = quote_names(names)
            raise NoFramesError(f"none of its {what}s is named as depth or flow; --channel picks one of {choices}")
    elif not (found := _matching(wanted, names)):
        raise InputError(f"--channel {wanted!r} is not one of its {what}s: {quote_names(names)}")
    elif len(found) > 1:
        likely = set(streams.likely)
        found = [name for name in found if name in likely] or found
    if len(found) > 1:
        raise AmbiguousError(f"it has several {what}s; pick one with --channel: {quote_names(found)}", found)
    if others := [name for name in names if name != found[0]]:
        job.note(f"reading the {what} {found[0]!r}; not {quote_names(others, _LISTED_IN_NOTES)}")
    return found[0]


def take_kind(name: str, job: ReadJob) -> None:
    if (role := role_of(name)) in ("depth", "disparity"):
        job.kind = job.kind or role


def _matching(wanted: str, names: Sequence[str]) -> list[str]:
    if wanted in names:
        return [wanted]
    part = wanted.removeprefix("./").strip("/").casefold()
    paths = {name: f"/{name.strip('/').casefold()}/" for name in names}
    return (
        [name for name, path in paths.items() if path == f"/{part}/"]
        or [name for name, path in paths.items() if f"/{part}/" in path]
        or [name for name, path in paths.items() if part and part in path]
    )
