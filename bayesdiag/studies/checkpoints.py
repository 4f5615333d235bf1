"""What every study does with its checkpoint."""

from typing import Any

from ..errors import DataError
from ..inference.provenance import checked_seed, library_versions
from ..runner import Journal


def open_journal(path: Any, study: str, seed: Any) -> tuple[Journal | None, int]:
    """The checkpoint, and the seed: the user's, or else the one that the study was begun with."""
    if path is None:
        return None, checked_seed(seed)
    journal = Journal(path)
    seed = checked_seed(journal.header.get("seed") if seed is None else seed)
    journal.begin({"study": study, "seed": seed, "versions": library_versions()})
    for name, value in (("study", study), ("seed", seed)):
        if journal.header.get(name) != value:
            raise DataError(
                f"{journal.path} was begun with the {name} {journal.header.get(name)!r}, not "
                f"{value!r}. Name another file for the checkpoint, or delete that one."
            )
    return journal, seed


def remarks(journal: Journal | None, tasks: int) -> tuple[list[str], list[str]]:
    """Notes and warnings on what was read from the checkpoint."""
    if journal is None or not journal.reused:
        return [], []
    notes = [f"{journal.reused:,} of {tasks:,} results were read from {journal.path.name}."]
    then = journal.header.get("versions", {})
    changed = [f"{n} {then[n]}" for n, now in library_versions().items() if then.get(n, now) != now]
    if not changed:
        return notes, []
    return notes, [
        f"The checkpoint was begun with other versions ({', '.join(changed)}), so a fresh run may "
        "give slightly other numbers. Delete it to start again."
    ]
