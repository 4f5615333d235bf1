"""A fit as ArviZ takes it."""

from typing import Any

from ..inference.result import Result

# Marks a group that is made again whenever it is wanted, and so is not saved.
ON_REQUEST = "bayesdiag_on_request"


def to_idata(result: Result) -> Any:
    """The fit's one tree. A factory's posterior has a log-likelihood for each subject or study."""
    result.require_model("fit.idata")
    if result.idata is not None:
        return result.idata
    record, group = result.record, None
    wanted = result.method == "bayes" and "log_likelihood" not in result.groups
    if wanted and record.entry and (units := record.model.likelihood.loo_units()):
        from .pointwise import log_likelihood_group

        group = log_likelihood_group(result, units)
        if record.pointwise:
            # Studies are few, so theirs is computed now, and saved with the fit.
            result.groups["log_likelihood"], group = group.load(), None
    tree = result.tree()
    if group is not None:
        tree["log_likelihood"] = group.assign_attrs({ON_REQUEST: 1})
    result.idata = tree
    return tree
