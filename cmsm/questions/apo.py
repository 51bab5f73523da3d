"""The average potential outcome: the population's mean, were everyone given each dose."""

from pydantic import Field

from cmsm.questions.curves import Bounds, CurveQuery
from cmsm.questions.question import Question
from cmsm.questions.regimes import RegimeQuery


class ApoQuery(CurveQuery, RegimeQuery):
    simultaneous: bool = Field(False, description="Make the interval hold all the doses at once.")


APO = Question(
    method="apo_bounds",
    command="apo",
    summary="Bounds on a population's dose-response curve",
    query=ApoQuery,
    answer=Bounds,
    example=lambda typical: {"t": [typical.low, typical.high], "lambdas": [1, 1.6]},
)
