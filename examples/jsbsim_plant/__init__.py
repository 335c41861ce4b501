"""JSBSim as the true vehicle. It flies any scenario that has a rigid body's keys.

pip install 'ascentloop[jsbsim]'
ascentloop fly vega-6dof --plant examples.jsbsim_plant:JSBSimPlant
"""

from .plant import JSBSimPlant

__all__ = ["JSBSimPlant"]
