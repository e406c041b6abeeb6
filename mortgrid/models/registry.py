"""The models, by the names that configs use."""

from mortgrid.models.base import Model
from mortgrid.models.lee_carter import LeeCarter
from mortgrid.models.linear import Linear

MODELS: dict[str, type[Model]] = {
    "lee_carter": LeeCarter,
    "linear": Linear,
}
