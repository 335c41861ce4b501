"""Monte Carlo campaigns: many seeded flights of one scenario, and what they show."""

from ascentloop.campaigns.comparison import Comparison
from ascentloop.campaigns.drivers import Driver
from ascentloop.campaigns.footprint import Footprint
from ascentloop.campaigns.result import Campaign
from ascentloop.campaigns.running import campaign, compare

__all__ = ["Campaign", "Comparison", "Driver", "Footprint", "campaign", "compare"]
