"""Monte Carlo campaigns: many seeded flights of one scenario, and what they show."""

from ascentloop.campaigns.comparison import Comparison
from ascentloop.campaigns.result import Campaign
from ascentloop.campaigns.running import campaign, compare
from ascentloop.campaigns.statistics import Driver, Footprint

__all__ = ["Campaign", "Comparison", "Driver", "Footprint", "campaign", "compare"]
