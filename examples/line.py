"""The impedance along a transmission line, from a network analyser's sweep, by layer peeling.

scikit-rf stands for the instrument. It takes a few seconds.
"""

import numpy as np
import skrf

import linbc

SPEED, LENGTH, IMPEDANCES = 2e8, 0.15, [50, 25, 90, 40]

frequency = skrf.Frequency(10, 6000, 600, "MHz")
sections = [skrf.media.DefinedGammaZ0(frequency, 50, z, gamma=1j * frequency.w / SPEED) for z in IMPEDANCES]
network = skrf.network.cascade_list([section.line(LENGTH, "m") for section in sections])
network.s += np.random.default_rng(0).normal(0, 2e-3, (*network.s.shape, 2)) @ [1, 1j]

profile = linbc.impedance_profile(linbc.read_sweep(network), speed=SPEED)
found = np.interp(LENGTH * (np.arange(4) + 0.5), profile.distance, profile.impedance)
error = np.abs(found / IMPEDANCES - 1).max()
print(found.round(1), "Ω")
linbc.plot(profile).savefig("line.png", dpi=80)
