"""The view that shows each protocol's scores."""

from typing import Any

from baselines.benchmark.protocols.base import Protocol
from baselines.benchmark.protocols.final_policy import FinalPolicy
from baselines.benchmark.protocols.offline import Estimation, EstimationV2, Learning
from baselines.benchmark.protocols.online import Online
from baselines.benchmark.protocols.rivals import Rivals
from baselines.benchmark.reports.views.base import View
from baselines.benchmark.reports.views.final_policy import FinalPolicyView
from baselines.benchmark.reports.views.offline import EstimationView, LearningView
from baselines.benchmark.reports.views.online import OnlineView
from baselines.benchmark.reports.views.rivals import RivalsView

VIEWS: dict[type, type[View]] = {
    FinalPolicy: FinalPolicyView,
    Online: OnlineView,
    Estimation: EstimationView,
    EstimationV2: EstimationView,
    Learning: LearningView,
    Rivals: RivalsView,
}


def view_of(protocol: Protocol[Any]) -> View:
    """A protocol that is not listed gets reports with its aggregate scores alone."""
    return VIEWS.get(type(protocol), View)(protocol)
