"""What an `Algorithm` receives and returns, and wrappers for any. See docs/extending.md."""

from jaxga._algorithms.wrappers.islands import OnIslands
from jaxga._algorithms.wrappers.resampling import Resampled
from jaxga._algorithms.wrappers.restart import Restarting
from jaxga._algorithms.wrappers.screening import Screened
from jaxga._engine.population import Pending, Population
from jaxga._engine.task import Task

__all__ = ["OnIslands", "Pending", "Population", "Resampled", "Restarting", "Screened", "Task"]
