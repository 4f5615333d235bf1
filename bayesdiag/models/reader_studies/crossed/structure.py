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
from .kernel import EXCHANGEABLE, INDEPENDENT, SITE_EFFECT, UNSTRUCTURED

# Beyond this the correlations (45 of them) are barely informed, and the integral is too coarse.
MOST_MEMBERS = 10
JOIN_NAMES = {
    INDEPENDENT: "no copula",
    EXCHANGEABLE: "exchangeable copula",
    UNSTRUCTURED: "unstructured copula",
    SITE_EFFECT: "site effect",
}


class Structure:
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
        self.readers = len(readings.reader) if options["reader"] is not None else 0
        self.per_site = int(np.bincount(readings.organ).max())
        self.subject_of_site = readings.subject.codes[distinct(readings.organ)[1]]
        self.sites = int(np.bincount(self.subject_of_site).max())
        self.join = self._join(options)

        # The copula's members are the readers, or a reader on each occasion, such as a modality.
        self.member, example = distinct(readings.reader.codes, readings.occasion.codes)
        self.members = [
            "/".join(
                filter(
                    None,
                    (found.names[found.codes[i]] for found in (readings.reader, readings.occasion)),
                )
            )
            for i in example
        ]
        if self.join == UNSTRUCTURED and len(self.members) > MOST_MEMBERS:
            raise DataError(
                f"An unstructured copula takes at most {MOST_MEMBERS} readings of a site, but the "
                f"table has {len(self.members)}. Use copula='exchangeable'."
            )
        group = readings.truth * (self.classes - 1)
        effect = group * self.readers + readings.reader.codes if self.readers else group * 0 - 1
        columns = [
            readings.design.row,
            group,
            effect,
            self.links[readings.reader.codes],
            self.member,
        ]
        self.cell, example = distinct(*columns)
        self.cells: Array = np.column_stack([column[example] for column in columns])
        self._warn(readings)

    def _join(self, options: dict[str, Any]) -> int:
        copula = options["copula"]
        if options["site_effect"] and copula not in (None, "independent"):
            raise DataError(
                f"site_effect=True replaces the copula, as the data cannot tell the two apart. "
                f"Leave out copula={copula!r}, or the site effect."
            )
        asked = {"exchangeable": EXCHANGEABLE, "unstructured": UNSTRUCTURED}.get(copula)
        asked = SITE_EFFECT if options["site_effect"] else asked
        if asked is None:
            if copula is None and self.per_site > 1 and self.sites == 1:
                self.notes.append(
                    "No copula is used: with one site a subject, rho is confounded with sd_subject."
                )
            several = self.per_site > 1 and self.sites > 1
            return EXCHANGEABLE if several and copula is None else INDEPENDENT
        if self.per_site == 1:
            raise DataError(
                f"The {JOIN_NAMES[asked]} joins several readings of one site, but no site was read "
                "twice. Leave it out, or check reader= and site=."
            )
        if self.sites == 1:
            other = "sd_site" if asked == SITE_EFFECT else "rho"
            self.warnings.append(
                f"With one site a subject, {other} is confounded with sd_subject, so the data "
                f"cannot separate them. Leave out the {JOIN_NAMES[asked]}, or name the sites with "
                "site=."
            )
        return asked

    def _warn(self, readings: Readings) -> None:
        if 0 < self.readers <= 3:
            self.warnings.append(
                f"With {self.readers} reader{'s' * (self.readers > 1)} the data say little about "
                "sd_reader. In a posterior its prior decides it, and with it the width of the "
                "intervals for a population of readers: try others with priors=. Maximum "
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
