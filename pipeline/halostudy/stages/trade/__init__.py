"""The study over the product of any of its keys' values."""

from halostudy.stages.trade.settings import TradeStudy
from halostudy.study.stage import Needs, Stage


def _needs(study: TradeStudy) -> Needs | None:
    if not study.trade:
        return None
    varied = {key: len(values) for key, values in study.trade.items()}
    return Needs(keys=("trade",), fans_out=True, varied=varied)


TRADE = Stage("trade", TradeStudy, _needs)
