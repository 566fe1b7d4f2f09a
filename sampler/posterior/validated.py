"""What a validation may come to: one form for each method and kind of trait. The client shares this."""

from collections.abc import Container

from sampler.posterior.by_day import RollingChances, RollingMeasurements
from sampler.posterior.by_fold import FoldChances, FoldMeasurements
from sampler.posterior.young import ForwardScores

ValidationResult = RollingChances | RollingMeasurements | FoldChances | FoldMeasurements | ForwardScores


def evident_method(has_later_records: bool, fields: Container[str]) -> str:
    return "rolling" if has_later_records else "forward" if "after" in fields else "folds"
