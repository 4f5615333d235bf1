"""Settle the ``readers`` options against the table: links, what joins a site, and the cells."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from ....data.columns import text
from ....data.grouping import distinct
from ....data.readings import Readings
from ....errors import DataError, check_choice, listed
from ....numerics import links
from ....numerics.types import Array
from ..strata import CLASSES
from .interactions import LOADING, RATIO, Interactions, requested_interactions
from .kernel import EXCHANGEABLE, INDEPENDENT, SITE_EFFECT, UNSTRUCTURED

# Beyond this the correlations (45 of them) are barely informed, and the integral is too coarse.
MAX_MEMBERS = 10
JOIN_NAMES = {
    INDEPENDENT: "no copula",
    EXCHANGEABLE: "exchangeable copula",
    UNSTRUCTURED: "unstructured copula",
    SITE_EFFECT: "site effect",
}


class Structure:
    """The layout that the likelihood, the measures and the simulator all read.

    Attributes
    ----------
    link_names, links
        Each reader's link, by name and by code.
    nu, free_nu
        The t link's fixed degrees of freedom (1 if none are given), and whether they are estimated.
    classes, group
        2 if variances differ by truth, else 1; and each reading's class.
    readers
        The number of readers who have effects; 0 if the model has none.
    added
        The ``Interactions``.
    places
        For each interaction of the readers, (levels, readers): its effect's place among all the
        readers' effects. One with no readings is kept, so that a prediction has its uncertainty.
    kinds
        Each reading's class in the kernels, which sets its subject's spread: its truth if that
        matters, plus 2 for an algorithm with a loading.
    sites, per_site
        The most sites of one subject, and the most readings of one site.
    subject_of_site
        Shape (all sites,).
    join
        What joins the readings of a site: a key of ``JOIN_NAMES``.
    members, member
        The labels of the copula's margins, and each reading's. A member is a reader, or a reader on
        one occasion, such as a modality.
    cells, cell
        The distinct kinds of reading, and each reading's. The columns are the design's row, the
        kernels' class, the link, the member, and then each effect of the reader (-1 for none).
    """

    def __init__(self, readings: Readings, options: dict[str, Any]) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.link_names = _link_names(options["link"], readings.reader.names)
        self.links = np.array([links.CODES[name] for name in self.link_names])
        self.nu = _checked_nu(options["nu"], "t" in self.link_names)
        self.free_nu = "t" in self.link_names and options["nu"] is None
        if options["variance_by"] and options["truth"] is None:
            raise DataError("variance_by='truth' needs a reference standard. Name it with truth=.")
        self.classes = 2 if options["variance_by"] else 1
        self.readers = len(readings.panel) if options["reader"] is not None else 0
        self.per_site = int(np.bincount(readings.organ).max())
        self.subject_of_site = readings.subject.codes[distinct(readings.organ)[1]]
        self.sites = int(np.bincount(self.subject_of_site).max())
        # Where interactions allow for a subject's pathologies, only its sites need a copula.
        pathologies_alone = options["site"] is None and requested_interactions(options) is not False
        self.join = join = self._join(options, pathologies_alone)
        # An unstructured copula already has every correlation within a site.
        unjoined = join == INDEPENDENT and options["copula"] == "independent"
        by_site = self.sites > 1 and join != UNSTRUCTURED and not unjoined
        saturated = join == UNSTRUCTURED and self.sites == 1
        self.added = Interactions(readings, options, join != INDEPENDENT, by_site, saturated)

        reader, occasion = readings.reader, readings.occasion
        self.member, example = distinct(reader.codes, occasion.codes)
        names = [[part.names[part.codes[i]] for part in (reader, occasion)] for i in example]
        self.members = ["/".join(filter(None, parts)) for parts in names]
        if self.join == UNSTRUCTURED and len(self.members) > MAX_MEMBERS:
            raise DataError(
                f"An unstructured copula takes at most {MAX_MEMBERS} readings of a site, but the "
                f"table has {len(self.members)}. Use copula='exchangeable'."
            )
        self.group = readings.truth * (self.classes - 1)
        self.kinds = readings.truth if RATIO in self.added.multipliers else self.group
        if LOADING in self.added.multipliers:
            self.kinds = self.kinds + 2 * readings.standalone
        effects = self._reader_effects(readings)
        columns = [readings.design.row, self.kinds, self.links[reader.codes], self.member, *effects]
        self.cell, example = distinct(*columns)
        self.cells: Array = np.column_stack([column[example] for column in columns])
        self._warn(readings)

    def effects_in_words(self) -> list[str]:
        words = ["subject", *(each.words for each in self.added.own)]
        if self.join == SITE_EFFECT:
            words.append("site")
        if self.readers:
            words.append("reader" if self.classes == 1 else "reader × truth")
        return words + [each.words for each in self.added.shared]

    def _reader_effects(self, readings: Readings) -> list[Array]:
        """Each reading's place in the readers' effects, and then in each of their interactions."""
        reader, has = readings.panel.codes, ~readings.standalone & (self.readers > 0)
        effects = [np.where(has, self.group * self.readers + reader, -1)]
        first = self.classes * self.readers
        self.places: list[Array] = []
        for each in self.added.shared:
            size = len(each.level) * self.readers
            self.places.append(first + np.arange(size).reshape(-1, self.readers))
            effects.append(np.where(has, self.places[-1][each.level.codes, reader], -1))
            first += size
        return effects

    def _join(self, options: dict[str, Any], pathologies_alone: bool) -> int:
        copula = options["copula"]
        if options["site_effect"] and copula not in (None, "independent"):
            raise DataError(
                f"site_effect=True replaces the copula, as the data cannot tell the two apart. "
                f"Leave out copula={copula!r}, or the site effect."
            )
        join = {"exchangeable": EXCHANGEABLE, "unstructured": UNSTRUCTURED}.get(copula)
        join = SITE_EFFECT if options["site_effect"] else join
        if join is None:
            if copula is None and self.per_site > 1 and self.sites == 1:
                self.notes.append(
                    "No copula is used: with one site a subject, rho is confounded with sd_subject."
                )
            several = self.per_site > 1 and self.sites > 1 and not pathologies_alone
            return EXCHANGEABLE if several and copula is None else INDEPENDENT
        if self.per_site == 1:
            raise DataError(
                f"The {JOIN_NAMES[join]} joins several readings of one site, but no site was read "
                "twice. Leave it out, or check reader= and site=."
            )
        if self.sites == 1:
            other = "sd_site" if join == SITE_EFFECT else "rho"
            self.warnings.append(
                f"With one site a subject, {other} is confounded with sd_subject, so the data "
                f"cannot separate them. Leave out the {JOIN_NAMES[join]}, or name the sites with "
                "site=."
            )
        return join

    def _warn(self, readings: Readings) -> None:
        for truth, rate in enumerate(("specificity", "sensitivity")):
            read = set(np.unique(readings.panel.codes[readings.truth == truth]))
            lacking = [name for k, name in enumerate(readings.panel.names) if k not in read]
            if lacking and readings.truth_name is not None:
                self.warnings.append(
                    f"No {CLASSES[truth]} site was read by {listed(lacking)}. The {rate} of "
                    "such a reader is a prediction from the other readers, with no data of its "
                    "own. Do not report it as measured."
                )
        if 0 < self.readers <= 3:
            self.warnings.append(
                f"With {self.readers} reader{'s' if self.readers > 1 else ''} the data say little "
                "about sd_reader. In a posterior its prior decides it, and with it the width of "
                "the intervals for a population of readers: try others with priors=. Maximum "
                "likelihood tends to put it too low, and those intervals too narrow."
            )
        if self.per_site == 1 and self.sites == 1:
            self.warnings.append(
                "Each subject has one reading, so the data cannot separate sd_subject from the "
                "residual. Sensitivity and specificity stand; check subject= if this is a surprise."
            )


def _link_names(link: Any, readers: list[str]) -> list[str]:
    if isinstance(link, Mapping):
        given = {text(reader): name for reader, name in link.items()}
        if set(given) != set(readers):
            raise DataError(
                f"link must name a link for each of the readers {listed(readers, 12)}, "
                f"but names {listed(given, 12)}."
            )
        names = [given[reader] for reader in readers]
    elif isinstance(link, list | tuple):
        if len(link) != len(readers):
            raise DataError(
                f"link lists {len(link)} links for {len(readers)} readers. "
                f"Give one each for {listed(readers, 12)}."
            )
        names = list(link)
    else:
        names = [link] * len(readers)
    for name in names:
        check_choice("link", name, links.CODES)
    return names


def _checked_nu(nu: Any, needed: bool) -> float:
    if nu is None:
        return 1.0
    if not needed:
        raise DataError(f"nu={nu!r} belongs to the t link. Give link='t', or leave nu out.")
    if not isinstance(nu, numbers.Real) or not 0.5 <= float(nu) <= 1e6:
        raise DataError(f"nu must be a number from 0.5 to a million, not {nu!r}.")
    return float(nu)
