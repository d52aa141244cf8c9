"""The paper's two bodies."""

import twoslab_fem as ts

COPPER = ts.Material(conductivity=3.42, diffusivity=0.838)
MOLY = ts.Material(conductivity=1.05, diffusivity=0.339)
SLABS = ts.Stack([ts.Layer(5, COPPER), ts.Layer(3, MOLY)], origin=-5)
PLATE = ts.Stack([ts.Layer(1, COPPER), ts.Layer(1, MOLY)], origin=-1, width=1)
