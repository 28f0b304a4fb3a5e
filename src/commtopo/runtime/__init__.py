"""What runs beside a plant: an arx agent, from a file of `commtopo export`.

It needs only NumPy and DAQP, and `Design.controller` gives the same agent.

>>> log = commtopo.example("process").filter(regex="heater")
>>> mpc = commtopo.Mpc(controller="arx", input_limits=(0, 100))
>>> [path] = commtopo.design(log, mpc=mpc).export("agents")
>>> commtopo.runtime.load(path).inputs
('u_heater',)
"""

from commtopo.runtime.agent_file import load

__all__ = ["load"]
