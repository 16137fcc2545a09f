"""State-space models: the built-in ones, a user's own, and their simulation."""

from hushnet_observer.models.builtin import MODELS, build_model
from hushnet_observer.models.model import Model, ModelError
from hushnet_observer.models.simulation import simulate, trajectories
from hushnet_observer.models.user import load_model

__all__ = ["MODELS", "Model", "ModelError", "build_model", "load_model", "simulate", "trajectories"]
