"""`--groups`: ranges, or a file with one label for each user."""

import math
import os
import re
import unicodedata
from pathlib import Path

from beamcast.cli.failure import BadInput
from beamcast.cli.files import text, variables
from beamcast.cli.files.containers import read_container
from beamcast.cli.files.ranges import parse_rows
from beamcast.cli.files.reading import read_bytes

Label = int | str
_NO_GROUP = ("", "-", "-1", "nan", "na", "none")


def _label(word: str) -> Label | None:
    """Numbers are one label however they are spelled: NumPy writes 1 as 1.000e+00."""
    word = unicodedata.normalize("NFKC", word)
    try:
        number = float(word.replace(",", "."))
    except ValueError:
        number = math.nan
    label: Label = int(number) if number.is_integer() and abs(number) < 2**53 else word
    return None if str(label).lower() in _NO_GROUP else label


def _words(content: bytes, users: int) -> list[str]:
    if container := read_container(content):
        fitting = {name: array for name, array in container[1].items() if array.size == users} or container[1]
        if len(fitting) > 1:
            raise BadInput(f"it must hold one variable of {users} labels, but holds {', '.join(fitting)}")
        return [str(label) for label in variables.choose(fitting, None)[1].ravel().tolist()]
    if (whole := text.decode(content)) is None:
        raise BadInput("it is neither text nor an array")
    table = text.rows(whole)
    if table and len(table) <= 2 and len(table[-1].cells) == users > len(table):
        return table[-1].cells
    lines = [line.strip() for line in whole.splitlines()]
    if len(table) < users == len(lines):  # an empty line is a user in no group
        return [line.strip('"') for line in lines]
    words = [line.strip(',;\t "') for line in (lines[row.line - 1] for row in table)]
    # A heading is the only word among numbers, or a word that does not come again where all others do
    while len(words) > users and isinstance(_label(words[0]), str) and words[0] not in words[1:]:
        words.pop(0)
    return words


def _from_file(path: Path, users: int) -> tuple[list[list[int]], list[Label]]:
    content = read_bytes(path)
    try:
        labels = [_label(word) for word in _words(content, users)]
    except BadInput as error:
        raise BadInput(f"--groups: {path}: {error}") from None
    if len(labels) != users:
        raise BadInput(f"--groups: {path} has {len(labels)} labels, but there are {users} users; check --axes too")
    members: dict[Label, list[int]] = {}
    for row, label in enumerate(labels):
        if label is not None:
            members.setdefault(label, []).append(row)
    spellings: dict[str, Label] = {}
    for label in (label for label in members if isinstance(label, str)):
        if (other := spellings.setdefault(label.casefold().rstrip(".,;:"), label)) != label:
            raise BadInput(
                f"--groups: {path} has both {other!r:.40} and {label!r:.40}; spell them alike, or more apart"
            )
    names = sorted(members) if all(isinstance(name, int) for name in members) else list(members)
    return [members[name] for name in names], names


def read_groups(given: str, users: int) -> tuple[list[list[int]], list[Label] | None]:
    """The rows of each group, and the groups' labels if they have any."""
    if os.path.exists(given) or re.search(r"[A-Za-z/]", given):  # noqa: PTH110, as Path raises for a long name
        return _from_file(Path(given), users)
    if "[" in given:
        parts = re.findall(r"\[([^][]*)\]", given)
    else:
        parts = given.strip(" ,;").split(";" if ";" in given else ",")
    return [parse_rows("--groups", part, users, "users") if part.strip() else [] for part in parts], None
