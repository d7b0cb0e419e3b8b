"""The patterns of --include and --exclude."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase


class Patterns:
    """Shell patterns for paths below the root. A pattern may match any run of whole names in a path."""

    def __init__(self, include: Sequence[str] = (), exclude: Sequence[str] = ()) -> None:
        self.include, self.exclude = tuple(include), tuple(exclude)
        self._globs = {pattern: _globs(pattern) for pattern in (*include, *exclude)}
        self._used: set[str] = set()

    def excludes(self, *spellings: str) -> bool:
        return self._match(self.exclude, spellings)

    def refusal(self, *spellings: str) -> str | None:
        """Why a file is left out, if it is. A pattern may match any of the `spellings` of its path."""
        included = not self.include or self._match(self.include, spellings)
        return EXCLUDED if self.excludes(*spellings) else None if included else NOT_INCLUDED

    def unused(self) -> list[str]:
        """The patterns that have matched nothing so far."""
        return [pattern for pattern in self._globs if pattern not in self._used]

    def _match(self, patterns: Sequence[str], spellings: Sequence[str]) -> bool:
        matching = [
            pattern
            for pattern in patterns
            if any(fnmatchcase(f"/{path}/", glob) for glob in self._globs[pattern] for path in spellings)
        ]
        self._used.update(matching)
        return bool(matching)


EXCLUDED, NOT_INCLUDED = "matched by --exclude", "not matched by --include"


def _globs(pattern: str) -> set[str]:
    """Globs for a path between slashes. `**/` may stand for no folder, and a name with brackets for itself."""
    anchor = re.match(r"(\.?/)?", pattern)
    assert anchor
    body = pattern[anchor.end() :].rstrip("/")
    bodies = {body, body.replace("**/", ""), body.replace("[", "[[]")}
    return {f"{'' if anchor[0] else '*'}/{each}/*" for each in bodies}
