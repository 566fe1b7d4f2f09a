"""Questions about the future, answered at once from a job's stored draws."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import APIRouter, Depends

from app import problems
from app.access import StoreDep
from app.routes import examples
from app.routes.bodies import Sent, WithGenotypes, documented, sent
from app.routes.common import AS_CSV, FitDep, JsonOrCsv, PagingDep, as_csv, example
from rankmerit.candidates import Selection
from sampler.decisions import selection
from sampler.posterior import predictions

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["predictions"], responses=problems.documented(409, 413))


class PredictionRequest(WithGenotypes, predictions.PredictionRequest):
    pass


class SelectionRequest(WithGenotypes, selection.SelectionRequest):
    pass


@router.post(
    "/predictions",
    response_model_exclude_unset=True,
    responses=example(examples.PREDICTION),
    openapi_extra=documented(PredictionRequest, examples.PREDICTION_REQUEST),
)
def predict(
    fit: FitDep, store: StoreDep, request: Annotated[Sent[PredictionRequest], Depends(sent(PredictionRequest))]
) -> predictions.Prediction:
    """Win and place probabilities, head-to-head, and the probability of any order.

    A level that the fit has not seen is drawn from its genotypes, its parents or its prior. The same request gives the
    same answer.
    """
    store.settings.require("entrants", len(request.body.entrants), "The request")
    answer = fit.predict(**request.arguments)
    answer.warnings[:0] = request.warnings
    return answer


@router.post(
    "/selection",
    response_model=Selection,
    response_model_exclude_unset=True,
    responses=AS_CSV,
    openapi_extra=documented(SelectionRequest, examples.SELECTION_REQUEST),
)
def select(
    fit: FitDep,
    paging: PagingDep,
    request: Annotated[Sent[SelectionRequest], Depends(sent(SelectionRequest))],
    format: JsonOrCsv = "json",
) -> Any:
    """Each candidate's index over traits, and its probability of being among the best. Best first."""
    candidates, warnings = fit.select(**request.arguments)
    if format == "csv":
        return as_csv(candidates, "selection")
    return {**paging.of(candidates), "warnings": request.warnings + warnings}
