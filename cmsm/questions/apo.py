"""The average potential outcome: the population's mean, were everyone given each dose."""

from cmsm.questions.curves import Bounds, CurveQuery
from cmsm.questions.question import Question

APO = Question(
    method="apo_bounds",
    command="apo",
    summary="Bounds on a population's dose-response curve",
    query=CurveQuery,
    answer=Bounds,
    example=lambda typical: {"t": [typical.low, typical.high], "lambdas": [1, 1.6]},
)
