"""What every study does with its checkpoint."""

from collections.abc import Collection, Iterable
from typing import Any

from ..errors import DataError
from ..inference.provenance import checked_seed, library_versions
from ..models.registry import ENTRIES
from ..runner import Journal
from .model_config import ModelConfig


def open_journal(path: Any, study: str, seed: Any) -> tuple[Journal | None, int]:
    """The checkpoint, and the seed: the user's, or else the one that the study was begun with."""
    if path is None:
        return None, checked_seed(seed)
    journal = Journal(path)
    seed = checked_seed(journal.header.get("seed") if seed is None else seed)
    defaults = {
        name: {option: entry.default_options[option] for option in entry.former_defaults}
        for name, entry in ENTRIES.items()
        if entry.former_defaults
    }
    journal.begin(
        {"study": study, "seed": seed, "versions": library_versions(), "defaults": defaults}
    )
    for name, value in (("study", study), ("seed", seed)):
        if journal.header.get(name) != value:
            raise DataError(
                f"{journal.path} was begun with the {name} {journal.header.get(name)!r}, not "
                f"{value!r}. Name another file for the checkpoint, or delete that one."
            )
    return journal, seed


def former_options(
    journal: Journal | None, config: ModelConfig, given: Collection[str] = ()
) -> dict[str, Any]:
    """The options that make a model what it was when the checkpoint was begun.

    A header lists the changed defaults that were then in force. One that it lacks came later, so
    the study had the former default, unless its call has ``given`` the option or set it otherwise.
    """
    if journal is None:
        return {}
    known, entry = journal.header.get("defaults", {}).get(config.name, {}), config.entry
    settled = {*known, *given, *config.options_unlike(entry.default_options)}
    return {name: value for name, value in entry.former_defaults.items() if name not in settled}


def former_notes(former: dict[str, Any]) -> list[str]:
    return [
        f"The checkpoint was begun before the option {name} existed, so the study goes on with the "
        f"model of that time, which is {name}={value!r}. For today's default, name another file."
        for name, value in former.items()
    ]


def record_structures(journal: Journal | None, structures: Iterable[dict[str, Any]]) -> None:
    """List in a new header what the fitted models' options were resolved to."""
    different = {repr(each): each for each in structures if each}
    if journal is not None and different:
        journal.begin({"structures": list(different.values())})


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
