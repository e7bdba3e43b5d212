"""All that a control law needs. A law imports this package and nothing else of gridchorus."""

from gridchorus_agents._basis import Basis
from gridchorus_agents._law import Law, Site
from gridchorus_agents._secondary import SecondaryLaw, SecondarySettings
from gridchorus_wire.messages import Measurement, Message, Setpoints
from gridchorus_wire.primary import Primary, PrimaryControl
from gridchorus_wire.units import Quantity

__all__ = [
    "Basis",
    "Law",
    "Measurement",
    "Message",
    "Primary",
    "PrimaryControl",
    "Quantity",
    "SecondaryLaw",
    "SecondarySettings",
    "Setpoints",
    "Site",
]
