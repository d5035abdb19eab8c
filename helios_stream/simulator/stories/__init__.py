"""Traffic for incidents: small sites with real paths and answers, each with one story played on it.

A story is an attack with the incidents that it should give, or a look-alike that should give none.
"""

from helios_stream.simulator.stories.fleet import STORIES, Story, StoryFleet

__all__ = ["STORIES", "Story", "StoryFleet"]
