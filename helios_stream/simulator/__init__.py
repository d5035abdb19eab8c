"""Seeded traffic for many sites, with planted attacks and with harmless events that resemble them."""

from helios_stream.simulator.attacks import ATTACK_FAMILIES
from helios_stream.simulator.decoys import DECOY_FAMILIES
from helios_stream.simulator.episodes import Planted
from helios_stream.simulator.lines import FORMATS, render
from helios_stream.simulator.simulation import Simulation
from helios_stream.simulator.stories import STORIES, StoryFleet

__all__ = [
    "ATTACK_FAMILIES",
    "DECOY_FAMILIES",
    "FORMATS",
    "STORIES",
    "Planted",
    "Simulation",
    "StoryFleet",
    "render",
]
