"""State-space models: the built-in ones, a user's own, and their simulation."""

from hushnet_observer.models.builtin import MODELS, build_model
from hushnet_observer.models.trajectories import simulate, trajectories
from hushnet_observer.models.user import adopt_model, load_model
from hushnet_observer.state_space import Model, ModelError

__all__ = [
    "MODELS",
    "Model",
    "ModelError",
    "adopt_model",
    "build_model",
    "load_model",
    "simulate",
    "trajectories",
]
