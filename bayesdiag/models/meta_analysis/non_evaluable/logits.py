"""Both models add binomials to those of TP and TN among the evaluable, with normal effects e::

quadrivariate   e = log(TP / FN), log(TN / FP), log(NEP / FN), log(NEN / FP), of probabilities
                NEP ~ Bin(TP + FN + NEP, expit(e_3 - log(1 + exp(e_1)))), and NEN likewise
trivariate      e = logit Se, logit Sp, logit prevalence
                TP + FN + NEP ~ Bin(everyone, expit(e_3))
"""

from typing import Any


def trivariate(params: Any, b: Any, data: Any, xp: Any) -> Any:
    return params["mu"] + b


def quadrivariate(params: Any, b: Any, data: Any, xp: Any) -> Any:
    e = params["mu"] + b
    return xp.concatenate([e[..., :2], e[..., 2:] - xp.logaddexp(0.0, e[..., :2])], axis=-1)
