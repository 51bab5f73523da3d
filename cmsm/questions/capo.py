"""The conditional average potential outcome: each row's mean, were it given each dose."""

from cmsm.questions.curves import Bounds, CurveQuery
from cmsm.questions.question import Question
from cmsm.questions.request import RowRequest

CAPO = Question(
    method="capo_bounds",
    command="capo",
    summary="Bounds on each row's dose-response curve",
    query=CurveQuery,
    answer=Bounds,
    example=lambda typical: {
        "x": [typical.row],
        "t": [typical.low, typical.high],
        "lambdas": [1, 1.6],
    },
    rows=RowRequest,
)
