"""The strategies by name, from the simplest to the most elaborate. The simpler wins a tie."""

from hushnet_observer.strategies.always import ALWAYS
from hushnet_observer.strategies.local_predictor import LOCAL_PREDICTOR
from hushnet_observer.strategies.periodic import PERIODIC
from hushnet_observer.strategies.periodic_downlink import PERIODIC_DOWNLINK
from hushnet_observer.strategies.plan import Strategy
from hushnet_observer.strategies.precompute import PRECOMPUTE
from hushnet_observer.strategies.send_on_delta import SEND_ON_DELTA
from hushnet_observer.strategies.trend import DBP, TREND

STRATEGIES: dict[str, Strategy] = {
    strategy.name: strategy
    for strategy in (
        ALWAYS,
        PERIODIC,
        SEND_ON_DELTA,
        DBP,
        TREND,
        PERIODIC_DOWNLINK,
        LOCAL_PREDICTOR,
        PRECOMPUTE,
    )
}


def strategy_names(*, open_loop: bool) -> list[str]:
    return [name for name, strategy in STRATEGIES.items() if strategy.open_loop == open_loop]
